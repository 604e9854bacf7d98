// Everything at once, while things break at seeded moments.
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import {
  CronLoop,
  defineService,
  delay,
  GenericLoop,
  IpcPeer,
  LoopGroup,
  PeriodicLoop,
  RpcClient,
  RpcRegistry,
  RpcServer,
  timeout,
  WorkerPool,
} from 'loopwire';
import { percentile } from '../bench/statistics.js';
import { cable } from './cable.js';
import { Ledger } from './ledger.js';
import { besiegedListener, ROGUE_CODES } from './rogues.js';
import { download, producers, upload } from './streams.js';

const { values } = parseArgs({
  options: { seconds: { type: 'string', default: '120' }, seed: { type: 'string', default: '1' } },
});
const seconds = Number(values.seconds);
if (!(seconds >= 20)) throw new Error('--seconds must be at least 20, so that the heap can be judged.');
let seed = Number(values.seed);
const random = (below) =>
  Math.floor(((seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0) / 2 ** 32) * below);

const MAX_HEAP_GROWTH = 2 * 2 ** 20;
/** Each of the six connections takes four, any may be down in one stretch, and rogues come and go. A leak would be hundreds. */
const MAX_DESCRIPTOR_GROWTH = 40;
const ledger = new Ledger();
const descriptors = () => readdirSync('/dev/fd').length;
const directory = mkdtempSync(join(tmpdir(), 'lw-soak-'));
process.on('exit', () => rmSync(directory, { recursive: true, force: true }));
process.on('unhandledRejection', (error: Error) => ledger.fault(`unhandled rejection: ${error?.stack}`));

// Node keeps a spare descriptor from its first socket on, and loopwire one for the watcher of its children.
await (await cable('')).close();
const warmUp = new IpcPeer();
await warmUp.createProcessSession('true').closed;
await warmUp.stop();
console.log(`Soaking for ${seconds} s with seed ${values.seed}.`);
void process.stderr;
const descriptorsBefore = descriptors();

const worker = new URL('worker.js', import.meta.url);
const pool = new WorkerPool(process.execPath, [fileURLToPath(worker)], {
  size: 2,
  timeout: '3s',
  heartbeat: { interval: '200ms', timeout: '500ms' },
  restart: { max: Infinity, backoff: '10ms', maxBackoff: '200ms' },
});
pool.onRequest('call back', (id) => (ledger.ran(id), id));
// Nothing but its own spinning handlers harms this pool, so no other call to it may fail.
const strictPool = new WorkerPool(worker, {
  name: 'strict pool',
  size: 2,
  runTimeout: '5s',
  recycle: { calls: 300 },
});

const Echo = defineService<any>('Echo', ['echo']);
const registry = new RpcRegistry().registerRemoteObject(Echo, {
  echo: (id) => (ledger.ran(id), id % 3 ? id : delay(id % 5).then(() => id)),
});
const path = join(directory, 'server');
const server = new RpcServer(registry, `unix:${path}`);
const cables = [await cable(path), await cable(path)];
const clients = [0, 1, 2].map(
  () =>
    new RpcClient(
      cables.map(({ port }) => port),
      { timeout: '1s' },
    ),
);

// Events to a peer that is paused again and again must all arrive, in order.
const [hub, listener] = [
  new IpcPeer({ name: 'hub' }),
  new IpcPeer({ name: 'listener', limits: { inboxMessages: 50 } }),
];
const events = { sent: 0, received: 0 };
listener.onMessage(
  'event',
  (number) => number === events.received++ || ledger.fault(`event ${number} is out of order`),
);
const feed = await hub.connect((await listener.listen(0)).address);
const besieged = await besiegedListener(join(directory, 'besieged'), ledger, random);

const POOL_CODES = ['ERR_SESSION_CLOSED', 'ERR_TIMEOUT'];
const work = () =>
  ledger.track('pool', POOL_CODES, async (id) => {
    const padding = 'é'.repeat(id % 97 === 0 ? 200_000 : 50);
    const reply = await pool.request<any>('work', { id, padding });
    return reply.size === padding.length && reply.id;
  });
const call = (proxy) =>
  ledger.track(
    'rpc',
    ['ERR_CALL_UNPROCESSED', 'ERR_TOO_MANY_RETRIES', 'ERR_CALL_POSSIBLY_PROCESSED'],
    proxy.echo,
  );
const many = (count, send) => Promise.all(Array.from({ length: count }, send));
const compute = (target, ms) => (id) => target.request('compute', { id, ms });
/** Computing jobs, now and then a long one, and a stream each way. */
const mixedWork = (kind, target, allowed) =>
  Promise.all([
    many(8, () => ledger.track(`${kind} computing`, allowed, compute(target, random(20) ? random(3) : 60))),
    ledger.track(`${kind} stream`, allowed, (id) => download(target, id)),
    ledger.track(`${kind} upload`, allowed, (id) => upload(target, id)),
  ]);
const proxies = clients.map((client) => client.createProxy(Echo));
const senders = [
  new PeriodicLoop(() => many(40, work), 'pool sender', '5ms'),
  new CronLoop(() => many(500, work), 'cron sender', '* * * * * *'),
  new PeriodicLoop(() => mixedWork('pool', pool, POOL_CODES), 'mixed sender', '100ms'),
  new PeriodicLoop(() => mixedWork('strict pool', strictPool, []), 'strict sender', '100ms'),
  new PeriodicLoop(
    () => ledger.track('spinning', ['ERR_TIMEOUT'], compute(strictPool, null)),
    'spinner',
    '12s',
  ),
  ...proxies.map(
    (proxy, index) => new PeriodicLoop(() => many(40, () => call(proxy)), `caller ${index}`, '5ms'),
  ),
  new PeriodicLoop(() => many(20, () => feed.notify('event', events.sent++)), 'event sender', '5ms'),
];

const pids = new Set<number>();
const isAlive = (pid, signal: string | number = 0) => {
  try {
    return process.kill(pid, signal);
  } catch {
    return false;
  }
};
const signalWorker = (signal, index) => pool.sessions[index] && isAlive(pool.sessions[index].pid, signal);
const mishaps = {
  'worker killed': (index) => signalWorker('SIGKILL', index),
  'worker frozen': (index) => signalWorker('SIGSTOP', index),
  'connections cut': (index) => cables[index].cut(),
  'connections silenced': (index) => cables[index].silence(),
  'server paused': (_, ms) => void server.pause(ms * 2),
  'server restarted': () => void server.stop().then(() => app.state === 'running' && server.start()),
  'pool paused': (_, ms) => void pool.pause(ms),
  'listener paused': (_, ms) => void listener.pause(ms),
};
const saboteur = new GenericLoop(() => {
  const [name, strike] = Object.entries(mishaps)[random(Object.keys(mishaps).length)];
  strike(random(2), random(700));
  ledger.count(`mishap: ${name}`);
  return 100 + random(900);
}, 'saboteur');

const samples = [];
const sampler = new PeriodicLoop(
  () => (
    globalThis.gc(),
    void samples.push({ heap: process.memoryUsage().heapUsed, descriptors: descriptors() })
  ),
  'sampler',
  (seconds * 1000) / 60,
);

const app = new LoopGroup(
  [listener, hub, server, pool, strictPool, ...besieged.loops, ...senders, saboteur, sampler],
  { name: 'soak' },
);
app.events$.subscribe((event) => {
  if (event.type === 'state') for (const { pid } of [...pool.sessions, ...strictPool.sessions]) pids.add(pid);
  if (event.type !== 'error') return;
  const { code, stack } = event.error as any;
  if (event.loop === besieged.peer && ROGUE_CODES.includes(code)) ledger.count(`rogue ended: ${code}`);
  else if (!['ERR_SESSION_CLOSED', 'ERR_TIMEOUT', 'ERR_PROTOCOL'].includes(code))
    ledger.fault(`error event: ${stack}`);
});

app.start();
const joined = app.join().catch((error) => ledger.fault(`the group failed: ${error.stack}`));
await delay(seconds * 1000);
await app.stop({ grace: '15s' });
await timeout(
  Promise.all([joined, ...clients.map((client) => client.close()), ...cables.map(({ close }) => close())]),
  '10s',
);

// Medians, since what is in flight comes and goes. The first quarter is for warming up.
const median = (key, from, to) =>
  percentile(
    samples.slice(samples.length * from, samples.length * to).map((sample) => sample[key]),
    50,
  );
const [early, late] = [
  [0.25, 0.5],
  [0.75, 1],
].map(([from, to]) => ({ heap: median('heap', from, to), descriptors: median('descriptors', from, to) }));
const left = [...pids].filter((pid) => isAlive(pid));
await delay(100);
const resources = process.getActiveResourcesInfo().filter((name) => !/^(TTY|Pipe)Wrap$/.test(name));
if (!(late.heap - early.heap <= MAX_HEAP_GROWTH)) ledger.fault('the heap grew');
if (!(late.descriptors - early.descriptors <= MAX_DESCRIPTOR_GROWTH)) ledger.fault('descriptors leaked');
if (descriptors() > descriptorsBefore)
  ledger.fault(`${descriptors() - descriptorsBefore} descriptors are left open`);
if (ledger.pending > 0) ledger.fault(`${ledger.pending} requests never settled`);
if (events.received !== events.sent) ledger.fault(`${events.sent - events.received} events were lost`);
if (producers.running > 0) ledger.fault(`${producers.running} producers were never ended`);
if (left.length > 0) ledger.fault(`processes are left: ${left}`);
if (resources.length > 0) ledger.fault(`handles are left: ${resources}`);
for (const kind of ['pool', 'pool stream', 'strict pool computing', 'strict pool upload', 'rpc', 'friend'])
  if (!ledger.outcomes.has(`${kind}: answered`)) ledger.fault(`no ${kind} call was answered`);

const mib = (bytes) => (bytes / 2 ** 20).toFixed(1);
for (const [outcome, count] of [...ledger.outcomes].sort())
  console.log(`${String(count).padStart(10)}  ${outcome}`);
console.log(`${String(events.received).padStart(10)}  events delivered in order`);
console.log(
  `heap ${mib(early.heap)} -> ${mib(late.heap)} MiB, descriptors ${early.descriptors} -> ${late.descriptors}`,
);
console.log(`${pids.size} workers, ${left.length} left; ${ledger.faults.length} faults`);
process.exitCode = ledger.faults.length > 0 ? 1 : 0;

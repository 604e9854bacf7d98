// ChildLoops that are killed, frozen, made to spin and held at seeded moments, under a load of calls.
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import {
  checkHealth,
  ChildLoop,
  ControlServer,
  delay,
  IpcPeer,
  LoopGroup,
  timeout,
  whenReady,
} from 'loopwire';
import { Ledger } from './ledger.js';

const { values } = parseArgs({
  options: { seconds: { type: 'string', default: '60' }, seed: { type: 'string', default: '1' } },
  allowPositionals: true,
});
const ledger = new Ledger();
const directory = mkdtempSync(join(tmpdir(), 'lw-soak-'));
process.on('exit', () => rmSync(directory, { recursive: true, force: true }));
process.on('unhandledRejection', (error: Error) => ledger.fault(`unhandled rejection: ${error?.stack}`));
const numbersIn = (file) => readFileSync(join(directory, file), 'utf8').trim().split('\n').map(Number);
const descriptors = () => readdirSync('/dev/fd').length;

/** `plain` has no heartbeat, so only its runs' timeouts can find its spins. */
const heartbeat = { interval: 200, timeout: '2s' };
const KINDS = {
  plain: { faults: ['kill', 'spin'] },
  watched: { faults: ['kill', 'spin', 'freeze'], heartbeat },
  nested: { faults: ['kill', 'spin', 'freeze', 'kill inner'], heartbeat },
};
const children = Object.entries(KINDS).map(([name, { heartbeat }]: any) => {
  const args = [join(directory, name), ...(name === 'nested' ? [name] : [])];
  return new ChildLoop(new URL('child.js', import.meta.url), {
    name,
    args,
    heartbeat,
    grace: 400,
    timeout: null,
  });
});
const app = new LoopGroup([], { name: 'app', restart: { max: Infinity, backoff: 10, maxBackoff: 200 } });
const control = app.add(new ControlServer(app, join(directory, 'control.sock')));
for (const child of children) app.add(child);
app.events$.subscribe((event) => {
  if (event.type !== 'error') return;
  const { code, stack } = event.error as any;
  if (!['ERR_SESSION_CLOSED', 'ERR_TIMEOUT'].includes(code)) ledger.fault(`error event: ${stack}`);
});
app.start();
await whenReady(app);
const operator = new IpcPeer();
const session = await operator.connect(await control.address());
const ask = (method, ...args): any => session.request(`LoopControl.${method}`, args);
const descriptorsBefore = descriptors();
const end = performance.now() + Number(values.seconds) * 1000;
const isOver = () => performance.now() > end;
console.log(`Soaking ${children.length} ChildLoops for ${values.seconds} s with seed ${values.seed}.`);

async function until(condition, what) {
  for (const limit = performance.now() + 30_000; !(await condition()); await delay(20))
    if (performance.now() > limit) throw new Error(`Gave up waiting for ${what}`);
}

async function call(child) {
  while (!isOver()) {
    await ledger.track(`${child.name} call`, ['ERR_SESSION_CLOSED'], (id) => child.request('echo', id));
    if (!checkHealth(app).live) ledger.fault('the parent was not live');
    await delay(5);
  }
}

/** Breaks a child again and again. Gives the spans of time in which its job was known to be held. */
async function harass(child, index) {
  let seed = Number(values.seed) * 7919 + index;
  const random = (below) =>
    Math.floor(((seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0) / 2 ** 32) * below);
  const jobs = `app/${child.name}/${child.name === 'nested' ? 'inner/' : ''}jobs`;
  const info = async (path) => (await ask('list', path)).loops[0];
  const breaks = {
    kill: () => process.kill(child.pid, 'SIGKILL'),
    freeze: () => process.kill(child.pid, 'SIGSTOP'),
    spin: () => ask('run', `${jobs}/spinner`).catch(() => {}),
    'kill inner': async () => process.kill((await info('inner')).pid, 'SIGKILL'),
  };
  const { faults } = KINDS[child.name];
  const holds = [];
  while (!isOver()) {
    const hold = ['none', 'hold()', 'pause'][random(3)];
    if (hold === 'hold()') child.hold();
    if (hold === 'pause') await ask('pause', `${jobs}/job`);
    await until(
      async () => (await info(`${jobs}/job`)).held === (hold !== 'none'),
      `the ${hold} of ${child.name}`,
    );
    const from = Date.now();
    for (let left = 1 + random(2); left > 0; left--) {
      await delay(random(300));
      const [{ pid }, fault] = [child, faults[random(faults.length)]];
      await breaks[fault]();
      await until(() => child.pid !== undefined && child.pid !== pid, `a restart after ${fault}`);
      // Every third successor is killed before it has got going.
      if (random(3) === 0)
        await delay(random(50))
          .then(breaks.kill)
          .then(() => delay(100));
      await whenReady(child);
      ledger.count(`${child.name}: ${fault}, held by ${hold}`);
    }
    if (hold !== 'none') holds.push([from, Date.now()]);
    await child.resume();
    const resumedAt = Date.now();
    await until(() => numbersIn(child.name).at(-1) >= resumedAt, `a run of ${child.name}`);
  }
  return holds;
}

const callers = children.flatMap((child) => [call(child), call(child)]);
const holdsOfEach = await Promise.all(children.map(harass));
if (descriptors() > descriptorsBefore)
  ledger.fault(`${descriptors() - descriptorsBefore} descriptors leaked`);
await operator.stop();
await app.stop();
await timeout(Promise.all(callers), '10s').catch(() => ledger.fault(`${ledger.pending} calls never settled`));

function isAlive(pid) {
  try {
    return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}
const pids = children.flatMap(({ name }) => numbersIn(`${name}.pids`));
await until(() => !pids.some(isAlive), 'the processes to end').catch(() =>
  ledger.fault(`processes are left: ${pids.filter(isAlive)}`),
);
children.forEach(({ name }, index) => {
  const isHeldAt = (time) => holdsOfEach[index].some(([from, to]) => time > from && time < to);
  const runsWhileHeld = numbersIn(name).filter(isHeldAt).length;
  if (runsWhileHeld > 0) ledger.fault(`${name} ran ${runsWhileHeld} times while it was held`);
  if (!ledger.outcomes.has(`${name} call: answered`)) ledger.fault(`no call to ${name} was answered`);
});

for (const [outcome, count] of [...ledger.outcomes].sort())
  console.log(`${String(count).padStart(10)}  ${outcome}`);
console.log(`${pids.length} processes, ${holdsOfEach.flat().length} holds; ${ledger.faults.length} faults`);
process.exitCode = ledger.faults.length > 0 ? 1 : 0;

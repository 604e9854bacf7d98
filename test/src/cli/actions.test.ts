import { writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { ControlServer, CronLoop, delay, IpcPeer, LoopGroup, WorkerPool } from 'loopwire';
import { VirtualClock } from 'loopwire/testing';
import { assert, defer, pathOf, suite, tempDir } from '../../support/harness.js';
import { fixture, runNode } from '../../support/processes.js';
import { selfSigned } from '../transport/certificates.js';
import { fails, hourly, loopwire, onTerminal, output, serve, socket } from './support.js';

const test = suite('loopwire ls and the actions');
const boom = () =>
  Promise.reject(Object.assign(new TypeError('no\n  route', { cause: new Error('down') }), { code: 7 }));

test('ls prints the tree, as a table or as JSON', async () => {
  const clock = new VirtualClock(new Date('2030-01-01T00:00:00Z'));
  const sync = hourly('sync', () => delay('1.5s', { clock }).then(boom), { clock, onError() {} });
  const backup = new CronLoop(() => {}, '夜間', '0 3 * * *', { clock, zone: 'UTC' });
  const jobs = new LoopGroup([sync, backup], { name: 'jobs', clock });
  const evil = hourly('\x1b[2Jx\x9b', () => Promise.reject('\x1b]0;title\x07'), { clock, onError() {} });
  const app = new LoopGroup([jobs, evil], { name: 'app', clock });
  const control = new ControlServer(app, socket());
  for (const loop of [app, control]) {
    loop.start();
    defer(() => loop.stop());
  }
  await clock.advance('12m');
  evil.hold();
  const address = await control.address();
  const [table, json, coloured, plain] = await Promise.all([
    output(['ls', address]),
    output(['ls', address, 'sync', '--json']),
    output(['ls', address], onTerminal()),
    output(['ls', address], onTerminal({ NO_COLOR: '1' })),
  ]);
  assert.deepEqual(table.split('\n'), [
    'NAME                STATE    RUNS  FAILS     LAST  TOOK  NEXT',
    'app                 running     1      0  12m ago     -  -',
    '├ jobs              running     1      0  12m ago     -  -',
    '│ ├ sync            paused      1      1  12m ago  1.5s  in 48m',
    '│ │   last error: TypeError: no route: down',
    '│ └ 夜間            paused      0      0        -     -  in 2.8h',
    '└ \\u001b[2Jx\\u009b  held        1      1  12m ago   0ms  held',
    '    last error: Error: \\u001b]0;title\\u0007',
    '',
  ]);
  assert.deepEqual(JSON.parse(json), [
    {
      path: 'app/jobs/sync',
      name: 'sync',
      depth: 2,
      state: 'paused',
      held: false,
      runs: 1,
      failures: 1,
      lastRun: { startedAt: '2030-01-01T00:00:00.000Z', duration: 1500 },
      nextRun: '2030-01-01T01:00:01.500Z',
      lastError: { name: 'TypeError', message: 'no\n  route: down', code: 7 },
      pid: null,
    },
  ]);
  assert.ok(coloured.includes('\x1b[33mheld\x1b[0m'));
  assert.equal(plain, table);
});

test("ls shows a pool's workers with their pids, and takes a socket's path as people type it", async () => {
  const pool = new WorkerPool(process.execPath, [fixture(import.meta.url, 'child')], {
    name: 'pool',
    size: 1,
  });
  const path = pathOf((await serve([pool])).address);
  const tables = await Promise.all([
    output(['ls', path]),
    output(['ls', `unix:~/${basename(path)}`], { env: { HOME: dirname(path) } }),
  ]);
  for (const table of tables)
    assert.ok(table.includes(`│ └ worker-1 [${pool.sessions[0].pid}]  running`), table);
});

test('each action changes its loop and prints the new state', async () => {
  const payloads = [];
  const [paused, resumed, stopped, started] = ['paused', 'resumed', 'stopped', 'started'].map((name) =>
    hourly(name),
  );
  const signalled = hourly('signalled', (_, run) => void payloads.push(run.payload), { immediate: false });
  const busy = hourly('busy', (loop) => delay('1h', { signal: loop.cancellation }));
  const { address } = await serve([
    new LoopGroup([paused, resumed, stopped, started, signalled, busy], { name: 'jobs' }),
  ]);
  resumed.hold();
  await started.stop();
  const printed = await Promise.all([
    output(['pause', address, 'jobs/paused']),
    output(['pause', address, 'busy']),
    output(['resume', address, 'resumed']),
    output(['stop', address, 'app/jobs/stopped']),
    output(['start', address, 'started', '--json']).then((json) => JSON.parse(json).runs),
    output(['signal', address, 'signalled', '-5']),
  ]);
  assert.deepEqual(printed, [
    'app/jobs/paused: held\n',
    'app/jobs/busy: running (held when this run ends)\n',
    'app/jobs/resumed: paused\n',
    'app/jobs/stopped: stopped\n',
    2,
    'app/jobs/signalled: paused\n',
  ]);
  assert.deepEqual(
    [paused.state, resumed.status().runs, stopped.state, payloads],
    ['held', 2, 'stopped', [-5]],
  );
});

test('run --wait tells how the run ended, and stop tells of a loop that will not', async () => {
  let release;
  const failing = hourly('failing', () => delay(300).then(boom), { immediate: false, onError() {} });
  const stuck = hourly('stuck', () => new Promise((resolve) => (release = resolve)));
  const { address } = await serve([failing, stuck]);
  defer(() => release());
  await Promise.all([
    fails(['run', address, 'failing', '--wait'], 1, /"app\/failing" failed with TypeError: no route/),
    fails(['stop', address, 'stuck', '--grace', '0'], 1, /"stuck" did not stop within/),
  ]);
});

test('a loop that nobody supervises fails after the command started it as after any start', async () => {
  const app = runNode([fixture(import.meta.url, 'app'), socket()]);
  const [address] = await app.printed(/unix:.*(?=\n)/);
  assert.equal(await output(['stop', address, 'job']), 'job: stopped\n');
  assert.equal((await loopwire(['start', address, 'job'])).code, 1);
  assert.equal(await app.ended, 1);
  assert.match(app.stderr, /Error: second start/);
});

test('a wrong name or address says what to try', async () => {
  const { address } = await serve(Array.from({ length: 40 }, () => hourly('job')));
  const peer = new IpcPeer();
  defer(() => peer.stop());
  const other = await peer.listen(socket());
  await Promise.all([
    fails(['pause', address, 'jbo'], 1, /No loop is named "jbo". There are: app, app\/job#1, .* and 12 more/),
    fails(['pause', address, 'job'], 1, /"job" is ambiguous/),
    fails(['ls', socket()], 1, /nothing is listening there.*Check that the process is running/),
    fails(['ls', other.address], 1, /is not a ControlServer/),
    fails(['ls', 'localhost'], 2, /Use tcp:\/\/host:port/),
  ]);
});

test('the token comes from LOOPWIRE_TOKEN, and TLS takes certificates', async () => {
  const { address } = await serve([], { address: 0, token: 'secret' });
  const identity = selfSigned('control');
  const secure = await serve([], {
    address: 'tls://127.0.0.1:0',
    tls: { ...identity, requestCert: true, ca: identity.cert },
  });
  const [cert, key] = ['cert', 'key'].map((name) => join(tempDir(), name));
  writeFileSync(cert, identity.cert);
  writeFileSync(key, identity.key);
  const [first, second] = await Promise.all([
    output(['ls', address.split(':').at(-1)], { env: { LOOPWIRE_TOKEN: 'secret\n' } }),
    output(['ls', secure.address, '--ca', cert, '--cert', cert, '--key', key]),
    fails(['ls', address], 1, /needs a token: set LOOPWIRE_TOKEN/),
    fails(['ls', address], 1, /refused the token in LOOPWIRE_TOKEN/, { env: { LOOPWIRE_TOKEN: 'wrong' } }),
    fails(['ls', secure.address], 1, /certificate was refused.*--ca/),
  ]);
  for (const table of [first, second]) assert.match(table, /└ control +running/);
});

test.run();

import {
  checkHealth,
  ControlServer,
  delay,
  IpcPeer,
  LoopGroup,
  LoopSet,
  PeriodicLoop,
  ProcessLoop,
  ResourceLoop,
  whenReady,
  WorkerPool,
} from 'loopwire';
import { started, virtualClock } from '../../loops/support.js';
import { assert, defer, rejection, suite, until } from '../../support/harness.js';
import { fixture } from '../../support/processes.js';
import { controller, fails, hourly, loopwire, output, serve, socket } from './support.js';

const test = suite('loopwire health, and the command during a start');

const slowResource = (clock) =>
  new ResourceLoop((signal) => delay('5s', { clock, signal }), { name: 'db', clock, close() {} });

test('a server behind a slow resource answers at once, and the command shows what is starting', async () => {
  const clock = virtualClock('2030-01-01T00:00:00Z');
  const tenants = new LoopSet({ name: 'tenants', clock });
  tenants.add(hourly('north'));
  const { app, address } = await serve([slowResource(clock), tenants]);
  const states = async () =>
    (await output(['ls', address]))
      .split('\n')
      .slice(1, -1)
      .map((line) => /\w+ +\w+/.exec(line)[0].replace(/ +/, ' '));

  const [table, health] = await Promise.all([states(), loopwire(['health', address])]);
  assert.deepEqual(table, [
    'app starting',
    'db starting',
    'tenants starting',
    'north starting',
    'control running',
  ]);
  assert.deepEqual(health, {
    code: 1,
    stdout: 'live, not ready\napp/db: starting since 2030-01-01T00:00:00.000Z. It is not ready yet.\n',
    stderr: '',
  });
  const ask = await controller(address);
  assert.match((await rejection(ask('run', 'north'))).message, /is waiting to be started/);

  await clock.advance('5s');
  await whenReady(app);
  assert.deepEqual(await Promise.all([states(), output(['health', address])]), [
    ['app running', 'db running', 'tenants running', 'north paused', 'control running'],
    'live, ready\n',
  ]);
});

test('health exits with 0 despite problems that have no effect, and prints them as harmless text', async () => {
  const clock = virtualClock('2030-01-01T00:00:00Z');
  const sync = new PeriodicLoop(() => Promise.reject(new Error('no\n\x1b[2Jroute')), 'sy\x07nc', '1s', {
    clock,
    onError() {},
  });
  const { address } = await serve([sync]);
  await clock.advance('2s');
  const [text, json] = await Promise.all([
    output(['health', address]),
    output(['health', address, '--json']),
  ]);
  const since = '2030-01-01T00:00:00.000Z';
  const start = 'Its last 3 runs failed, the latest with: no';
  assert.equal(text, `live, ready\napp/sy\\u0007nc: failing since ${since}. ${start} \\u001b[2Jroute\n`);
  assert.deepEqual(JSON.parse(json), {
    live: true,
    ready: true,
    problems: [{ path: 'app/sy\x07nc', kind: 'failing', since, message: `${start}\n\x1b[2Jroute` }],
  });
});

test('health exits with 1 when nothing listens, or when the server is too old to know it', async () => {
  const older = new IpcPeer();
  defer(() => older.stop());
  older.onRequest('LoopControl.list', () => ({ now: '', loops: [] }));
  const { address } = await older.listen(socket());
  await Promise.all([
    fails(['health', socket()], 1, /Check that the process is running/),
    fails(['health', address], 1, /runs an older loopwire/),
  ]);
});

test('a server waits for members that are held back, also in a second start, and then ends with them', async () => {
  const clock = virtualClock();
  const db = slowResource(clock);
  const job = new PeriodicLoop(() => (void db.stop(), true), 'job', null, { clock });
  const app = new LoopGroup([], { name: 'app', clock });
  const control = app.add(new ControlServer(app, socket(), { name: 'control' }));
  for (const loop of [db, job]) app.add(loop);
  const names = new Set();
  app.events$.subscribe(({ loop }) => names.add(loop));
  for (const runs of [1, 2]) {
    started(app);
    await control.address();
    await clock.advance('5s');
    await app.join();
    assert.equal(job.status().runs, runs);
  }
  assert.deepEqual(names, new Set([app, control, db, job]), "every event is of one of the user's loops");
});

test('a server in a set runs on while the set is otherwise empty', async () => {
  const set = started(new LoopSet({ name: 'set' }));
  const job = set.add(hourly('job'));
  const control = set.add(new ControlServer(set, socket(), { name: 'control' }));
  const ask = await controller(await control.address());
  await set.remove(job);
  assert.deepEqual(
    (await ask('list')).loops.map(({ state }) => state),
    ['running', 'running'],
  );
});

test("a program's pid is listed", async () => {
  const program = new ProcessLoop(process.execPath, ['-e', 'setInterval(() => {}, 1000)'], {
    name: 'program',
  });
  const { app, address } = await serve([program]);
  await whenReady(app);
  const { loops } = await (await controller(address))('list', 'program');
  assert.deepEqual([loops[0].pid, loops[0].pid > 0], [program.pid, true]);
});

test('a pool is starting until its first worker answers, and stuck once no worker does', async () => {
  const pool = new WorkerPool(process.execPath, [fixture(import.meta.url, 'blocker')], {
    name: 'pool',
    size: 1,
  });
  const serving = serve([pool]);
  assert.deepEqual(
    checkHealth(pool).problems.map(({ path, kind }) => [path, kind]),
    [['pool', 'starting']],
  );
  const { app, address } = await serving;
  defer(() => app.stop({ grace: 0 }));
  app.events$.subscribe(() => {});
  const problems = () =>
    checkHealth(app)
      .problems.map(({ path, kind }) => `${path}:${kind}`)
      .join();
  await whenReady(app);
  assert.equal(problems(), '');
  await rejection(pool.request('block', null, { timeout: 500 }));
  await until(() => problems() === 'app/pool:stuck');
  const { code, stdout } = await loopwire(['health', address]);
  assert.deepEqual([code, stdout.split('\n')[0]], [1, 'not live, ready']);
});

test.run();

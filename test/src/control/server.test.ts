import { once } from 'node:events';
import { connect } from 'node:net';
import { setImmediate as turn } from 'node:timers/promises';
import { ControlServer, CronLoop, delay, GenericLoop, Loop, LoopGroup, PeriodicLoop } from 'loopwire';
import { VirtualClock } from 'loopwire/testing';
import { assert, defer, pathOf, rejection, suite, until } from '../../support/harness.js';
import { controller, hourly, serve, socket } from '../cli/support.js';

const test = suite('ControlServer');

class Plain extends Loop {
  loop() {
    return delay('1h', { signal: this.cancellation });
  }
}

function gate() {
  let open;
  const opened = new Promise((resolve) => (open = resolve));
  defer(() => open());
  return { open, opened };
}

/** Watches, and gives the growing list of events once the first update has come. */
async function watching(address, ...args) {
  const { session } = await controller(address);
  const events = [];
  const first = gate();
  const onProgress = (update) => (events.push(...update.events), first.open());
  const ended = session.request('LoopControl.watch', args, { onProgress });
  ended.catch(() => {});
  await first.opened;
  return { events, ended, session };
}

test('a held group does not lock the operator out', async () => {
  const job = hourly('job');
  const { app, control, address } = await serve([job]);
  const ask = await controller(address);
  assert.equal((await ask('pause', 'app')).loop.state, 'held');
  assert.deepEqual([job.state, control.state], ['held', 'running']);
  await (
    await controller(address)
  )('resume', 'app');
  assert.deepEqual([app.state, job.state], ['running', 'paused']);
});

test('stopping the group or the server itself is answered, wherever the server stands', async () => {
  for (const [name, isFirst] of [
    ['app', true],
    ['app', false],
    ['control', false],
  ]) {
    const app = new LoopGroup(isFirst ? [] : [hourly('before')], { name: 'app', grace: '1h' });
    const control = app.add(new ControlServer(app, socket(), { name: 'control', grace: '1h' }));
    if (isFirst) app.add(hourly('after'));
    app.start();
    defer(() => app.stop());
    const ask = await controller(await control.address());
    assert.equal((await ask('stop', name)).loop.state, 'stopping');
    await (name === 'app' ? app : control).join();
  }
});

test('it ends with the other members of its group, also after one was restarted', async () => {
  const { open, opened } = gate();
  let starts = 0;
  const job = hourly('job', async () => (await opened, ++starts > 1 || Promise.reject(new Error('once'))));
  const { app } = await serve([hourly('quick', () => true), job], { restart: { backoff: 20 } });
  app.events$.subscribe(() => {});
  app.add(new ControlServer(app, socket()));
  open();
  await app.join();
  assert.equal(starts, 2);
});

test('it stays for a loop that the command stopped, until that has been started and has ended', async () => {
  const job = hourly('job', (_, run) => run.payload === 'last');
  const { app, address } = await serve([new LoopGroup([job], { name: 'jobs' })]);
  const ask = await controller(address);
  assert.equal((await ask('stop', 'job')).loop.state, 'stopped');
  assert.match((await rejection(ask('start', 'job'))).message, /"app\/jobs" is not running \(stopped\)/);
  assert.equal((await ask('start', 'jobs')).loop.state, 'running');
  await ask('signal', 'job', 'last');
  await app.join();
});

test('outside the loop that it controls, it runs until it is stopped, and can start again', async () => {
  const job = hourly('job', () => true);
  const control = new ControlServer(job, 0);
  defer(() => control.stop());
  assert.equal((await rejection(control.address())).code, 'ERR_NOT_RUNNING');
  for (const runs of [1, 2]) {
    control.start();
    const ask = await controller(await control.address());
    await ask('start', 'job');
    await job.join();
    assert.deepEqual(
      (await ask('list')).loops.map((loop) => [loop.state, loop.runs]),
      [['stopped', runs]],
    );
    await control.stop();
  }
});

test('it refuses bad arguments and an open address, and fails if its address is taken', async () => {
  assert.throws(() => new ControlServer([hourly('job')], 0), /takes one loop or group/);
  assert.throws(() => new ControlServer(hourly('job'), 'nowhere'), { code: 'ERR_INVALID_ADDRESS' });
  const { address } = await serve([]);
  for (const [where, code] of [
    [address, 'ERR_ADDRESS_IN_USE'],
    ['tcp://0.0.0.0:0', 'ERR_INSECURE_LISTEN'],
  ]) {
    const control = new ControlServer(hourly('job'), where);
    control.start();
    assert.equal((await rejection(control.address())).code, code);
    assert.equal((await rejection(control.join())).code, code);
  }
});

test('every loop has a path of its own, and a name must fit only one', async () => {
  const twins = [hourly('twin'), hourly('twin'), hourly('twin#1')];
  const nested = new LoopGroup([hourly('b'), hourly('only'), hourly('twin')], { name: 'a' });
  const { address } = await serve([...twins, hourly('a/b'), nested, hourly('x/y'), hourly('café\x1b')]);
  const ask = await controller(address);
  const paths = (await ask('list')).loops.map((loop) => loop.path);
  assert.deepEqual(paths.slice(1, 7), [
    'app/twin#2',
    'app/twin#3',
    'app/twin#1',
    'app/a/b#1',
    'app/a',
    'app/a/b#2',
  ]);
  const found = async (name) => (await ask('list', name)).loops[0].path;
  for (const path of paths) assert.equal(await found(path), path);
  assert.deepEqual(await Promise.all(['only', ' a/only ', 'x/y', 'a/b#2', 'cafe\u0301\\u001b'].map(found)), [
    'app/a/only',
    'app/a/only',
    'app/x/y',
    'app/a/b#2',
    'app/café\x1b',
  ]);
  assert.match((await rejection(found('twin'))).message, /one of: app\/twin#2, app\/twin#3, app\/a\/twin$/);
  assert.equal((await rejection(found('app/a/b'))).code, 'ERR_AMBIGUOUS_LOOP');
  assert.equal((await rejection(found('y'))).code, 'ERR_UNKNOWN_LOOP');
  assert.equal((await rejection(found(7))).code, 'ERR_INVALID_ARGUMENT');
  await ask('pause', 'twin#3');
  assert.deepEqual(
    twins.map((loop) => loop.state),
    ['paused', 'held', 'paused'],
  );
});

test('run and resume do not wait for the run, and an action that cannot work says so', async () => {
  const { open, opened } = gate();
  const slow = (name) => hourly(name, () => opened, { immediate: false });
  const { address } = await serve([slow('one'), slow('two'), hourly('off'), new Plain()]);
  defer(open);
  const ask = await controller(address);
  assert.equal((await ask('run', 'one')).loop.state, 'running');
  assert.equal((await ask('resume', 'two')).loop.state, 'running');
  await ask('stop', 'off');
  const stopped = ask('stop', 'one');
  for (const action of ['pause', 'resume', 'run', 'signal']) {
    assert.equal((await rejection(ask(action, 'Plain'))).code, 'ERR_UNSUPPORTED_ACTION');
    assert.equal((await rejection(ask(action, 'off'))).code, 'ERR_NOT_RUNNING');
  }
  assert.equal((await rejection(ask('start', 'one'))).code, 'ERR_STOPPING');
  open();
  assert.equal((await stopped).loop.state, 'stopped');
});

test('a member that fails after a start goes to its group', async () => {
  for (const restart of [false, { backoff: '1h', maxBackoff: '1h' }]) {
    const job = hourly('job', (loop) => assert.ok(loop.status().runs === 1, 'second start'));
    const { app, address } = await serve([job], { restart });
    app.events$.subscribe(() => {});
    const exit = app.join().catch((error) => error);
    const ask = await controller(address);
    await ask('stop', 'job');
    const { loop, failure } = await ask('start', 'job');
    assert.deepEqual([loop.state, failure.message], ['failed', 'second start']);
    if (restart) assert.deepEqual([(await ask('stop', 'job')).loop.state, app.state], ['stopped', 'running']);
    else assert.equal((await exit).message, 'second start');
  }
});

test('a watcher gets the events, and errors are still printed', async () => {
  const clock = new VirtualClock(new Date('2030-01-01T00:00:00Z'));
  const work = (_, run) => assert.ok(run.attempt > 1, 'first try');
  const job = new CronLoop(work, 'job', '* * * * *', { clock, retry: { attempts: 2, backoff: 0 } });
  const { control, address } = await serve([job, hourly('other')]);
  const [printed, { error }] = [[], console];
  console.error = (_, path) => printed.push(path);
  defer(() => (console.error = error));
  const { events, ended } = await watching(address, 'job');
  job.hold();
  await clock.advance('90s');
  void job.resume();
  await clock.advance('31s');
  await job.stop();
  await control.stop();
  await ended;
  assert.deepEqual(printed, ['[app/job]']);
  assert.deepEqual(events.map((event) => event.state ?? event.type).sort(), [
    'error',
    'held',
    'missed',
    'paused',
    'run-end',
    'run-start',
    'stopped',
    'stopping',
  ]);
  assert.deepEqual(
    events.find((event) => event.type === 'run-start'),
    {
      path: 'app/job',
      type: 'run-start',
      count: 1,
      scheduledAt: '2030-01-01T00:02:00.000Z',
      at: '2030-01-01T00:02:00.000Z',
    },
  );
});

test('a busy loop does not crowd out another, and what is dropped is counted', async () => {
  const rare = hourly('rare');
  const work = (_, run) => (
    run.count === 3000 && void rare.runNow(),
    run.count < 3001 && run.count > 1 ? 0 : null
  );
  const busy = new GenericLoop(work, 'busy');
  const { app, address } = await serve([busy, rare]);
  const { events, ended } = await watching(address);
  await busy.runNow();
  await until(() => busy.status().runs === 3001 && rare.status().runs === 2);
  await app.stop();
  await ended;
  const of = (path) => events.filter((event) => event.path === path);
  const count = (events) =>
    events.reduce((sum, event) => sum + (event.type === 'dropped' ? event.count : 1), 0);
  assert.deepEqual(
    [count(of('app/busy')), of('app/rare').map((event) => event.type)],
    [6000, ['run-start', 'run-end']],
  );
});

/** A busy loop, and a watcher that reads nothing of updates that are larger than a socket's buffer. */
async function stalledWatcher() {
  const busy = new PeriodicLoop(() => {}, 'busy', 0);
  const crowd = Array.from({ length: 100 }, (_, index) => hourly(`${index}`.padEnd(3000, '-')));
  const { app, address } = await serve([busy, ...crowd], { grace: '1h' });
  const stalled = connect(pathOf(address)).on('error', () => {});
  defer(() => stalled.destroy());
  stalled.write(
    'Interop-Rpc-Class: LoopControl.watch\nInterop-Rpc-Id: 1\nContent-Type: application/json\n\n[null, true]\n\n',
  );
  await once(stalled, 'readable');
  return { app, busy, stalled };
}

test('a watcher that has stopped reading is unsubscribed, and is told so when it reads again', async () => {
  const { stalled } = await stalledWatcher();
  // Longer than the server's patience, which began earlier in this same process.
  await delay(1100);
  let text = '';
  stalled.on('data', (chunk) => (text += chunk));
  await until(() => /"path":"app","type":"gap","since":"\d{4}-[^]*"run-end"/.test(text));
});

test('a watcher that does not read holds up neither the loops nor the stop, and memory stays level', async () => {
  const { app, busy } = await stalledWatcher();
  const heapAfter = async (runs) => {
    for (const goal = busy.status().runs + runs; busy.status().runs < goal;) await turn();
    globalThis.gc();
    return process.memoryUsage().heapUsed;
  };
  const before = await heapAfter(5000);
  const growth = (await heapAfter(40_000)) - before;
  assert.ok(growth < 2e6, `the heap grew by ${growth} bytes`);
  await app.stop({ grace: '1h' });
});

test.run();

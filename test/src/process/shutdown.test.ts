import { setTimeout as sleep } from 'node:timers/promises';
import { delay, GenericLoop, PeriodicLoop, runUntilShutdown, SignalCancellation } from 'loopwire';
import { virtualClock } from '../../loops/support.js';
import { assert, rejection, suite, until } from '../../support/harness.js';
import { fixture, isAlive, runNode } from '../../support/processes.js';

const test = suite('shutdown');
const listeners = () => ['SIGINT', 'SIGTERM', 'SIGHUP'].map((signal) => process.listenerCount(signal));

async function startDaemon(...args) {
  const daemon = runNode([fixture(import.meta.url, 'daemon'), ...args]);
  return { daemon, worker: Number((await daemon.printed(/ready (\d+)/))[1]) };
}

for (const [signal, times] of [
  ['SIGINT', 1],
  ['SIGINT', 2],
  ['SIGTERM', 1],
  ['SIGHUP', 1],
]) {
  test(`${signal} sent to the whole group ${times === 1 ? 'once' : 'twice'} lets a request in flight finish`, async () => {
    const { daemon, worker } = await startDaemon('sender', '60s');
    daemon.signalGroup(signal);
    await daemon.printed(/stopping/);
    if (times === 2) daemon.signalGroup(signal);
    daemon.child.stdin.end('go');
    assert.equal(await daemon.ended, 0);
    assert.equal(daemon.stdout, `ready ${worker}\nstopping\nparent said finish\nstopped by ${signal}\n`);
    assert.deepEqual([daemon.stderr, isAlive(worker)], ['', false]);
  });
}

test('a missed deadline names the loops still running, kills the children and exits with 1', async () => {
  const { daemon, worker } = await startDaemon('stuck', '10ms');
  daemon.child.kill('SIGTERM');
  assert.equal(await daemon.ended, 1);
  assert.match(daemon.stderr, /"app" did not stop within .*still running: .*"app\/Deaf"/);
  await until(() => !isAlive(worker));
});

test('a failure whose stop misses its deadline is shown, and exits with 1 without a signal', async () => {
  const script = `
    import { GenericLoop, LoopGroup, runUntilShutdown } from 'loopwire';
    const deaf = new GenericLoop(() => new Promise(() => {}), 'deaf');
    const broken = new GenericLoop(() => Promise.reject(new Error('disk full')), 'broken');
    await runUntilShutdown(new LoopGroup([deaf, broken], { name: 'app', grace: 0 }));`;
  const run = runNode(['--input-type=module', '-e', script]);
  await until(() => run.isOver);
  assert.equal(await run.ended, 1);
  assert.match(run.stderr, /"app" did not stop within .*"app\/deaf".*disk full/s);
});

test('a second signal, half a second later, kills the children and exits with 128 plus its number', async () => {
  const { daemon, worker } = await startDaemon('stuck', '60s');
  daemon.child.kill('SIGTERM');
  await daemon.printed(/stopping/);
  // The half second is real time in another process.
  await sleep(550);
  daemon.child.kill('SIGINT');
  assert.equal(await daemon.ended, 130);
  await until(() => !isAlive(worker));
});

test('it keeps alive a loop that holds nothing, and the echo of a Ctrl-C does not kill a quick stop', async () => {
  const script = `
    import { GenericLoop, runUntilShutdown } from 'loopwire';
    const loop = new GenericLoop(() => void setImmediate(() => console.log('waiting')), 'idle');
    loop.state$.subscribe((state) => state === 'stopped' && setImmediate(() => process.kill(process.pid, 'SIGINT')));
    console.log(await runUntilShutdown(loop));`;
  const run = runNode(['--input-type=module', '-e', script], {
    env: { ...process.env, npm_lifecycle_event: 'start' },
  });
  await run.printed(/waiting/);
  run.child.kill('SIGINT');
  assert.deepEqual([await run.ended, run.stdout], [0, 'waiting\nSIGINT\n']);
});

test('it returns when the loop ends, rejects when it fails, and removes its listeners', async () => {
  const before = listeners();
  assert.equal(await runUntilShutdown(new PeriodicLoop((_, run) => run.count === 2, 'brief', 1)), 'ended');
  assert.equal(
    (await rejection(runUntilShutdown(new GenericLoop(() => assert.fail('boom'), 'bad')))).message,
    'boom',
  );
  const running = runUntilShutdown(new GenericLoop(() => {}, 'idle'));
  process.kill(process.pid, 'SIGHUP');
  assert.equal(await running, 'SIGHUP');
  assert.match((await rejection(runUntilShutdown([]))).message, /Put several in a LoopGroup/);
  assert.match(
    (await rejection(runUntilShutdown(new GenericLoop(() => {}, 'x'), { grace: 'soon' }))).message,
    /"soon"/,
  );
  assert.deepEqual(listeners(), before);
});

test('its signals take the place of the usual ones, and are checked before anything starts', async () => {
  const before = listeners();
  const loop = new GenericLoop(() => {}, 'idle');
  await assert.rejects(runUntilShutdown(loop, { signals: 'SIGTERM' }), /takes a list, .* not "SIGTERM"/);
  await assert.rejects(runUntilShutdown(loop, { signals: ['SIGKILL'] }), /"SIGKILL" is not a signal that/);
  assert.equal(loop.state, 'idle');
  const running = runUntilShutdown(loop, { signals: ['SIGUSR2', 'SIGUSR2'] });
  assert.deepEqual([listeners(), process.listenerCount('SIGUSR2')], [before, 1]);
  process.kill(process.pid, 'SIGUSR2');
  assert.deepEqual([await running, process.listenerCount('SIGUSR2')], ['SIGUSR2', 0]);
});

test('its grace holds for a stop that no signal began, and only while it runs', async () => {
  const clock = virtualClock();
  const cancelledAt = [];
  const work = (_, run) =>
    delay('1h', { clock, signal: run.cancellation }).finally(() => cancelledAt.push(clock.monotonic()));
  const loop = new PeriodicLoop(work, 'slow', '1s', { clock });
  const running = runUntilShutdown(loop, { grace: '20s' });
  await Promise.all([loop.stop(), clock.advance('20s')]);
  assert.equal(await running, 'ended');
  loop.start();
  await Promise.all([loop.stop(), clock.advance('20s')]);
  assert.deepEqual(cancelledAt, [20_000, 25_000]);
});

test('a SignalCancellation is requested by its first signal, and then stops listening', async () => {
  const before = listeners();
  const cancellation = new SignalCancellation('SIGINT', 'SIGHUP');
  assert.equal(cancellation.isRequested(), false);
  process.kill(process.pid, 'SIGHUP');
  await until(() => cancellation.isRequested());
  assert.throws(() => cancellation.throwIfRequested(), { name: 'CancelledError', cause: 'SIGHUP' });
  new SignalCancellation('SIGTERM')[Symbol.dispose]();
  assert.throws(() => new SignalCancellation('SIGINT', 'sigterm'), /"sigterm" is not a signal/);
  assert.throws(
    () => new SignalCancellation('SIGKILL'),
    /"SIGKILL" is not a signal that a process can catch/,
  );
  assert.throws(() => new SignalCancellation(), /needs a signal/);
  assert.deepEqual(listeners(), before);
});

test.run();

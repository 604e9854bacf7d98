import { checkHealth, whenReady } from 'loopwire';
import { assert, rejection, suite, until } from '../../support/harness.js';
import { isAlive } from '../../support/processes.js';
import { childOf, errorsOf } from './setup.js';

const test = suite('ChildLoop: kills');

test('a run that spins past its timeout is stuck, leaves the parent live, and has its process killed', async () => {
  const child = childOf(
    `const tenants = new LoopSet({ name: 'tenants' });
    setTimeout(() => tenants.add(new PeriodicLoop(() => spin(), 'acme', '1h', { timeout: 50 })), 20);
    await runUntilShutdown(tenants);`,
    { grace: 600 },
  );
  const failure = rejection(child.join());
  await until(() => checkHealth(child).problems[0]?.kind === 'stuck');
  const { live, problems } = checkHealth(child);
  const { pid } = child;
  assert.deepEqual([live, problems[0].path], [true, 'job.mjs/tenants/acme']);
  assert.match(
    (await failure).message,
    /killed. It was not live for .* 600 ms in "job.mjs\/tenants\/acme": .* of 50 ms/,
  );
  assert.equal(isAlive(pid), false);
});

test('a child that finds itself stuck is killed too', async () => {
  const child = childOf(
    `await runUntilShutdown(new PeriodicLoop(() => delay('1h'), 'deaf', '1h', { timeout: 10, grace: '1h' }));`,
    { grace: 1000 },
  );
  assert.match((await rejection(child.join())).message, /killed.* in "job.mjs\/deaf": Run 1 .* its timeout/);
});

test('a child that only computes is left alone, after a timed run and in its first', async () => {
  const child = childOf(
    `const long = new PeriodicLoop(() => (spin(900), true), 'long', 20, { immediate: false });
    const timed = new PeriodicLoop(() => true, 'timed', 1, { timeout: 100 });
    await runUntilShutdown(new LoopGroup([timed, long]));`,
    { grace: 300 },
  );
  const first = childOf(`await runUntilShutdown(new PeriodicLoop(() => spin(), 'first', '1h'));`, {
    grace: 0,
  });
  const errors = errorsOf(first);
  await whenReady(first);
  await until(() => child.state !== 'running');
  await child.join();
  assert.equal(first.state, 'running');

  const { pid } = first;
  await first.stop();
  assert.match(errors.join(), /^TimeoutError: .* killed at the end of its grace. Its tree had not stopped.$/);
  assert.deepEqual([first.state, isAlive(pid)], ['stopped', false]);
});

test('a run that computes is not killed for a run that has ended just before it', async () => {
  const sources = [
    `const timed = new PeriodicLoop(() => true, 'timed', 1, { timeout: 50 });
    await runUntilShutdown(new LoopGroup([timed, new PeriodicLoop(() => (spin(1000), true), 'long', 1)]));`,
    // The timed run is overdue for long enough that the child finds itself not live.
    `const long = new PeriodicLoop(() => (spin(2000), true), 'long', null, { immediate: false });
    const onError = (_, loop) => void Promise.all([long.runNow(), loop.stop()]);
    const late = new PeriodicLoop(() => delay(600), 'late', '1h', { timeout: 200, onError });
    await runUntilShutdown(new LoopGroup([late, long]));`,
  ];
  await Promise.all([
    childOf(sources[0], { grace: 400 }).join(),
    childOf(sources[1], { grace: 1400 }).join(),
  ]);
});

test('a run that yields once after its timeout, and then spins, is killed', async () => {
  const child = childOf(
    `const work = async () => (await delay(1), spin(900), await delay(1), spin());
    await runUntilShutdown(new PeriodicLoop(work, 'job', '1h', { timeout: 700 }));`,
    { grace: 600 },
  );
  assert.match((await rejection(child.join())).message, /killed. It was not live/);
});

test('a heartbeat finds a frozen child', async () => {
  const child = childOf(`await runUntilShutdown(new PeriodicLoop(() => {}, 'idle', '1h'));`, {
    heartbeat: { interval: 50, timeout: 500 },
  });
  const failure = rejection(child.join());
  await whenReady(child);
  process.kill(child.pid, 'SIGSTOP');
  assert.match((await failure).message, /killed. It gave no sign of life for 500 ms/);
});

test('a process that outlives its tree is killed at the end of the grace', async () => {
  const source = `setInterval(() => {}, 1000); await runUntilShutdown(new PeriodicLoop(() => true, 'once', 1));`;
  const child = childOf(source, { grace: 0 });
  const errors = errorsOf(child);
  await child.join();
  assert.match(errors.join(), /Its tree had ended, but something else kept it alive/);
});

test.run();

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ChildLoop, v8Serializer, whenReady } from 'loopwire';
import { assert, rejection, suite, tempDir, until } from '../../support/harness.js';
import { childOf, errorsOf, killAndAwaitRestart, program, started, supervised } from './setup.js';

const test = suite('ChildLoop: holds, signals and messages');

/** A job that notes the payload of each run, and tells those and its state when it is asked. */
const NOTING = `
  const payloads = [];
  const job = new PeriodicLoop((_, run) => void payloads.push(run.payload ?? 'run'), 'job', '1h');
  const session = new IpcPeer().createStdioSession();
  session.onRequest('seen', () => [job.state, ...payloads].join());
  session.onRequest('pid', () => process.pid);
  session.onRequest('count', async function* (to) { for (let n = 1; n <= to; n++) yield n; });
  session.onRequest('crash', () => process.exit(9));
  session.onMessage('double', async (n) => void session.notify('sum', await session.request('add', [n, n])));
  await runUntilShutdown(new LoopGroup([job], { name: 'jobs' }));`;

const seen = (child, wanted) => until(async () => (await child.request('seen')) === wanted, wanted);

test("holds, pauses, resumes and signals reach the child's loops as a group's do", async () => {
  const child = childOf(NOTING);
  child.signal('early');
  await seen(child, 'paused,run,early');
  child.hold();
  child.signal('kept');
  await seen(child, 'held,run,early');
  await child.resume();
  await until(async () => /^paused,run,early,kept/.test(await child.request('seen')));
  const before = await child.request('seen');
  const paused = child.pause();
  await seen(child, before.replace('paused', 'held'));
  await Promise.all([child.resume(), paused]);
  await seen(child, `${before},run`);
  await child.pause(20);
  await seen(child, `${before},run`);
  child.signal(true);
  await child.join();
});

test('a restarted child is held if its loop or its group is, and makes no run', async () => {
  const { app, child } = supervised(NOTING);
  await whenReady(app);
  for (const held of [child, app]) {
    held.hold();
    await killAndAwaitRestart(child);
    assert.equal(await child.request('seen'), 'held');
    await held.resume();
    await seen(child, 'paused,run');
  }
});

test('a hold that comes while the child loads is in time for its first run', async () => {
  const cwd = tempDir();
  const child = childOf(`while (!(await import('node:fs')).existsSync('go')) await delay(5); ${NOTING}`, {
    cwd,
  });
  await until(() => child.pid);
  child.hold();
  writeFileSync(join(cwd, 'go'), '');
  assert.equal(await child.request('seen'), 'held');
});

test('a signal that cannot be encoded is refused, and v8Serializer carries more', async () => {
  const { app, child, errors } = supervised(NOTING);
  for (const value of [1n, () => {}])
    assert.throws(() => child.signal(value), {
      code: 'ERR_ENCODE',
      message: /Cannot encode the value of "signal"/,
    });
  app.signal(2n);
  assert.deepEqual(
    errors.map(({ code }) => code),
    ['ERR_ENCODE'],
  );

  const source = `await runUntilShutdown(new PeriodicLoop((_, run) => run.payload?.get('a') === 1n, 'job', '1h'));`;
  const rich = childOf(source, { serializer: v8Serializer });
  rich.signal(new Map([['a', 1n]]));
  await rich.join();
});

test('signals for a child that takes none are bounded', async () => {
  const child = childOf('setInterval(() => {}, 1000);');
  for (let count = 0; count < 10_000; count++) child.signal(count);
  assert.throws(() => child.signal('more'), { code: 'ERR_QUEUE_FULL' });
});

test('messages go both ways, and wait through a start and a restart', async () => {
  const { child } = supervised(NOTING);
  const sums = [];
  child.onRequest('add', ([a, b]) => a + b);
  child.onMessage('sum', (sum) => sums.push(sum));
  assert.equal(await child.notify('double', 21), 'sent');
  const items = [];
  for await (const item of child.stream('count', 3)) items.push(item);
  await until(() => sums.length > 0);
  assert.deepEqual([items, sums], [[1, 2, 3], [42]]);

  const { pid } = child;
  const { exitCode, written } = await rejection(child.request('crash'));
  assert.deepEqual([exitCode, written], [9, true]);
  assert.notEqual(await child.request('pid'), pid);
});

test('calls that no child will take are rejected with the reason', async () => {
  const mute = childOf(`await runUntilShutdown(new PeriodicLoop(() => {}, 'idle', '1h'));`, { timeout: 200 });
  const errors = errorsOf(mute);
  assert.match(
    (await rejection(mute.request('pid'))).message,
    /waited 200 ms for .* to open its stdio session/,
  );
  assert.deepEqual([await mute.notify('event'), errors.map(({ code }) => code)], ['closed', ['ERR_TIMEOUT']]);
  const waiting = rejection(mute.request('pid', null, { timeout: null }));
  await mute.stop();
  assert.match((await waiting).message, /did not run, since the loop "job.mjs" has been stopped/);
  assert.equal((await rejection(mute.request('pid'))).code, 'ERR_STOPPING');

  const broken = new ChildLoop(program('process.exit(4);'));
  const early = rejection(broken.request('pid'));
  await rejection(started(broken).join());
  assert.match((await early).message, /has failed: .* exited with code 4/);
});

test.run();

import { execFile } from 'node:child_process';
import { stat } from 'node:fs/promises';
import { mock } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import FakeTimers from '@sinonjs/fake-timers';
import { CronLoop, delay, GenericLoop, LoopGroup, PeriodicLoop, ResumableSignalLoop } from 'loopwire';
import { assert, defer, suite } from '../support/harness.js';
import { collect, loopOf, raise, started, track } from './support.js';

const test = suite("loops on the platform's timers");
const DAY = 86_400_000;

function fakeTimers() {
  const toFake = ['setTimeout', 'clearTimeout', 'setImmediate', 'clearImmediate', 'Date', 'performance'];
  const timers = FakeTimers.install({ now: 0, toFake });
  defer(() => {
    const left = timers.countTimers();
    timers.uninstall();
    assert.equal(left, 0);
  });
  return timers;
}

for (const [scene, title, report] of [
  ['stopped', 'after stop the process exits by itself', 'stopped'],
  ['unref', 'unref loops and a TimeoutCancellation keep no process alive', 'paused,paused'],
  ['waiting', 'a waiting loop keeps the process alive', '5'],
]) {
  test(title, async () => {
    const fixture = fileURLToPath(new URL('fixtures/exits.js', import.meta.url));
    const output = await promisify(execFile)(process.execPath, [fixture, scene], { timeout: 30_000 });
    assert.deepEqual({ ...output }, { stdout: `${report}\n`, stderr: '' });
  });
}

const spinning = (round) => () =>
  loopOf(ResumableSignalLoop, async (self) => {
    for (;;) await round(self);
  });
const spinners = {
  'always returns CONTINUE': () => new GenericLoop(() => GenericLoop.CONTINUE, 'spin'),
  'is async with no interval': () => new PeriodicLoop(async () => {}, 'spin', 0),
  'always fails': () => new PeriodicLoop(() => raise(new Error()), 'spin', 0, { onError: () => {} }),
  'calls runNow on itself': () => new PeriodicLoop((self) => void self.runNow(), 'spin', null),
  'pauses for 0': spinning((self) => self.pause(0)),
  'resumes itself': spinning((self) => (self.resume(), self.pause())),
  'signals itself': spinning((self) => (self.signal(1), self.waitSignal())),
  'races a resolved promise': spinning((self) => self.waitSignal(Promise.resolve())),
};
for (const [habit, make] of Object.entries(spinners)) {
  test(`a loop that ${habit} lets timers and I/O run`, async () => {
    const loop = started(make());
    await sleep(5);
    await stat('.');
    assert.ok(loop.isRunning());
  });
}

test('a 30-day interval does not fire after 1 ms', async () => {
  const loop = started(new PeriodicLoop(() => {}, 'monthly', '30 days'));
  await sleep(20);
  assert.equal(loop.status().runs, 1);
});

test('fake timers drive sync runs without an await, also after a hold', async () => {
  const timers = fakeTimers();
  const times = [];
  const loop = started(new PeriodicLoop(() => void times.push(Date.now()), 'job', '1s'));
  timers.tick(2000);
  loop.hold();
  timers.tick(5000);
  await loop.resume();
  await timers.tickAsync(0);
  timers.tick(2000);
  assert.deepEqual(times, [0, 1000, 2000, 7000, 8000, 9000]);
});

test('fake timers drive spans past 2^31 ms', async () => {
  const timers = fakeTimers();
  const times = [];
  started(new PeriodicLoop(async () => void times.push(Date.now() / DAY), 'job', '60 days'));
  await timers.tickAsync(180 * DAY - 1);
  assert.deepEqual(times, [0, 60, 120]);
});

test('fake timers drive cron, pauses, fixed rates, restarts and the grace', async () => {
  const timers = fakeTimers();
  const times = { cron: [], grid: [], pause: [] };
  const note = (name) => void times[name].push(Math.floor(Date.now() / 1000));
  const pausing = async (self) => {
    note('pause');
    await self.waitSignal(self.pause('50s'));
    throw new Error('again');
  };
  const slow = (_, run) => (note('grid'), delay('10s', { signal: run.cancellation }));
  const members = [
    new CronLoop(() => note('cron'), 'cron', '* * * * *'),
    loopOf(ResumableSignalLoop, pausing),
    new PeriodicLoop(slow, 'grid', '40s', { fixedRate: true }),
  ];
  const group = started(new LoopGroup(members, { restart: { backoff: 0 } }));
  collect(group.events$);
  await timers.tickAsync(121_000);
  assert.deepEqual(times, { cron: [60, 120], grid: [0, 40, 80, 120], pause: [0, 50, 100] });
  const stopped = track(group.stop());
  await timers.tickAsync(4999);
  assert.equal(stopped.state, 'pending');
  await timers.tickAsync(1);
  await group.join();
});

test('the mock timers of node:test, which cannot refresh, drive a loop too', () => {
  const { emitWarning } = process;
  process.emitWarning = () => {};
  mock.timers.enable({ apis: ['setTimeout'] });
  process.emitWarning = emitWarning;
  defer(() => mock.timers.reset());
  const loop = started(new PeriodicLoop(() => {}, 'job', '1s'));
  for (let second = 0; second < 5; second++) mock.timers.tick(1000);
  assert.equal(loop.status().runs, 6);
});

test.run();

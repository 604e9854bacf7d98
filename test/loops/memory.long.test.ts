import { execFile } from 'node:child_process';
import { getEventListeners } from 'node:events';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { promiseHooks } from 'node:v8';
import {
  CompositeCancellation,
  delay,
  LoopGroup,
  PeriodicLoop,
  race,
  ResumableSignalLoop,
  timeout,
} from 'loopwire';
import { assert, suite } from '../support/harness.js';
import { heapUsed, loopOf, started, virtualClock } from './support.js';

const test = suite('memory');
const never = new Promise(() => {});

/** Fails if `rounds` calls of `step` grow the heap by 1 MB: a leak of one small object each would be far more. */
async function assertFlat(rounds, step) {
  for (let round = 0; round < 5000; round++) await step(round);
  const before = heapUsed();
  for (let round = 0; round < rounds; round++) await step(round);
  const growth = heapUsed() - before;
  assert.ok(growth < 1_000_000, `the heap grew by ${growth} bytes`);
}

/** A clock whose timers fire in a microtask if they are shorter than a second, and else never. */
const hastyClock = {
  now: () => 0,
  monotonic: () => 0,
  createTimer: (callback) => ({ set: (ms) => ms < 1000 && Promise.resolve().then(callback), clear() {} }),
};

test('a million rounds of waitSignal(pause(...)) leave the heap flat', async () => {
  const clock = virtualClock();
  const body = (self) =>
    assertFlat(1_000_000, (round) => {
      const wait = self.waitSignal(self.pause('1h'));
      if (round % 4 === 0) self.resume();
      else self.signal(round);
      return wait;
    });
  await started(loopOf(ResumableSignalLoop, body, { clock })).join();
});

test('racing one long-lived promise leaves the heap flat', async () => {
  const body = (self) => assertFlat(100_000, () => (self.signal(1), self.waitSignal(never)));
  await started(loopOf(ResumableSignalLoop, body)).join();
  await assertFlat(30_000, () => race([never, 1]));
});

test('a million operations on one long-lived AbortSignal leave heap and listeners flat', async () => {
  const { signal } = new AbortController();
  const options = { signal, clock: hastyClock };
  const loop = new PeriodicLoop(() => true, 'job', '1h', options);
  const rare = [
    () => timeout(() => 1, '1h', options),
    () => race([1], options),
    () => (loop.start(), loop.join()),
  ];
  await assertFlat(1_000_000, (round) => {
    if (round % 20 < rare.length) return rare[round % 20]();
    return round % 2 === 0 ? delay(1, options) : new CompositeCancellation(signal).isRequested();
  });
  assert.equal(getEventListeners(signal, 'abort').length, 0);
});

/** How many promises are made during 20 ticks of a loop on real timers, after `prepare(loop)`. */
async function promisesInTicks(options, prepare) {
  let [promises, ticks, unhook, finish] = [0, -Infinity, undefined, undefined];
  const finished = new Promise((resolve) => (finish = resolve));
  const tick = () => {
    if (++ticks === 2) unhook = promiseHooks.onInit(() => promises++);
    if (ticks === 22) finish(unhook());
  };
  // Late timers can put a fixed rate's next tick in the past, so this clock makes them all punctual.
  let time = 0;
  const createTimer = (callback) => {
    let handle;
    const clear = () => clearTimeout(handle);
    return { clear, set: (ms) => (clear(), (handle = setTimeout(() => ((time += ms), callback()), ms))) };
  };
  const clock = options.fixedRate ? { now: () => time, monotonic: () => time, createTimer } : undefined;
  const loop = started(new PeriodicLoop(tick, 'job', 1, { clock, ...options }));
  await prepare(loop);
  ticks = 0;
  await finished;
  await loop.stop();
  return promises;
}

test('a sync periodic tick makes no promise', async () => {
  const untouched = () => {};
  assert.equal(await promisesInTicks({}, untouched), 0);
  assert.equal(await promisesInTicks({ fixedRate: true }, untouched), 0);
  assert.equal(await promisesInTicks({ onError() {}, retry: { attempts: 2 }, jitter: 2 }, untouched), 0);
  assert.equal(await promisesInTicks({}, (loop) => started(new LoopGroup([loop])).events$.subscribe()), 0);
  assert.equal(await promisesInTicks({}, (loop) => (loop.hold(), loop.signal(1), loop.resume())), 0);
  assert.ok((await promisesInTicks({ timeout: '1h' }, untouched)) > 0, 'the hook sees promises');
});

test('a waiting PeriodicLoop takes under 650 bytes of heap', async () => {
  const fixture = fileURLToPath(new URL('fixtures/weigh.js', import.meta.url));
  const { stdout } = await promisify(execFile)(process.execPath, ['--expose-gc', fixture]);
  assert.ok(Number(stdout) > 0 && Number(stdout) < 650, `${stdout.trim()} bytes`);
});

test.run();

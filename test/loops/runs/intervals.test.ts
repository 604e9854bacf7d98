import { delay, GenericLoop, PeriodicLoop } from 'loopwire';
import { assert, rejection, suite } from '../../support/harness.js';
import { collect, errorsIn, memoryStore, raise, started, virtualClock } from '../support.js';

const test = suite('GenericLoop and PeriodicLoop');
const boom = new Error('boom');
const DAY = 86_400_000;

/** A GenericLoop whose runs give `results` in turn. */
function generic(results, options = {}) {
  const clock = virtualClock();
  const [times, reported] = [[], []];
  class Reporting extends GenericLoop {
    reportPause(ms) {
      reported.push(ms);
    }
  }
  const callback = () => {
    const result = results[times.push(clock.monotonic()) - 1];
    return typeof result === 'function' ? result() : result;
  };
  return { clock, times, reported, loop: started(new Reporting(callback, 'job', { clock, ...options })) };
}

/** A PeriodicLoop whose runs take `work(count)` ms. */
function periodic(interval, options = {}, work = () => 0, name = 'job') {
  const clock = options.clock ?? virtualClock();
  const [times, slots] = [[], []];
  const origin = clock.now();
  const callback = (self, run) => {
    times.push(clock.monotonic());
    slots.push(run.scheduledAt - origin);
    const ms = work(run.count);
    return ms > 0 ? delay(ms, { clock, signal: self.cancellation }) : undefined;
  };
  return {
    clock,
    times,
    slots,
    loop: started(new PeriodicLoop(callback, name, interval, { ...options, clock })),
  };
}

test('a GenericLoop waits as its callback says, and reports each pause', async () => {
  const { STOP, PAUSE, CONTINUE } = GenericLoop;
  assert.deepEqual([STOP, PAUSE, CONTINUE], [-1, null, 0]);
  const results = [100, async () => '1s', CONTINUE, { seconds: 2 }, PAUSE, undefined, STOP];
  const { clock, times, reported, loop } = generic(results);
  await clock.advance('1h');
  await loop.resume();
  await clock.advance('1h');
  loop.signal('go');
  await loop.join();
  assert.deepEqual(times, [0, 100, 1100, 1100, 3100, 3_600_000, 7_200_000]);
  assert.deepEqual(reported, [100, 1000, 2000, 0, 0]);
});

test('any other negative wait, or a result that is no span, fails a GenericLoop', async () => {
  for (const [result, message] of [
    [-2, /"job" returned the negative wait -2/],
    [async () => -0.5, /negative wait -0.5/],
    ['-1', /negative wait "-1"/],
    [NaN, /must return a span.*NaN/],
    [true, /must return a span.*true/],
  ]) {
    assert.match((await rejection(generic([result]).loop.join())).message, message);
  }
});

test('with onError a GenericLoop goes on after 1 s', async () => {
  const { clock, times } = generic([10, () => raise(boom), -7], { onError: () => 5 });
  await clock.advance('1m');
  assert.deepEqual(times, [0, 10, 1010, 2010]);
});

test('a reportPause that throws is an error event', async () => {
  const { clock, times, loop } = generic([10, 10]);
  const events = collect(loop.events$);
  loop.reportPause = () => raise(boom);
  await clock.advance(19);
  assert.deepEqual([times, errorsIn(events), loop.state], [[0, 10], [boom], 'paused']);
});

test('a PeriodicLoop runs at once, then an interval after each run ends', async () => {
  const { clock, times, loop } = periodic('1s', {}, () => 300);
  assert.deepEqual(times, [0]);
  await clock.advance(3000);
  assert.deepEqual([times, loop.status().nextRun - clock.now()], [[0, 1300, 2600], 900]);
  loop.pause('5s');
  assert.equal(loop.status().nextRun - clock.now(), 5000);
  await clock.advance('5s');
  assert.equal(times.at(-1), 8000);
});

test('only true stops a PeriodicLoop', async () => {
  for (const wrap of [(value) => value, async (value) => value]) {
    const results = [1, 'true', {}, -1, true, 'never'];
    await started(new PeriodicLoop(() => wrap(results.shift()), 'job', 0)).join();
    assert.deepEqual(results, ['never']);
  }
});

test('with immediate: false it waits first, and with null only a resume runs it', async () => {
  const later = periodic('1s', { immediate: false });
  await later.clock.advance('2s');
  assert.deepEqual(later.times, [1000, 2000]);

  const { clock, times, loop } = periodic(null);
  await clock.advance('1d');
  assert.deepEqual([clock.pendingTimers, loop.status().nextRun], [0, undefined]);
  await loop.resume();
  assert.deepEqual(times, [0, DAY]);
});

test('a resume in mid-run gives one more run at once', async () => {
  const { clock, times, loop } = periodic('1h', {}, () => 100);
  await Promise.all([loop.resume(), loop.resume(), clock.advance('1m')]);
  assert.deepEqual(times, [0, 100]);
});

test('a run for a signal answers a resume too, so none is left to break a later hold', async () => {
  const { clock, times, loop } = periodic('1h', {}, () => 100);
  await clock.advance('1s');
  loop.signal('first');
  loop.resume();
  await clock.advance(50);
  loop.hold();
  await clock.advance('1m');
  assert.deepEqual([times, loop.state], [[0, 1000], 'held']);
});

test('a signal starts a run during a pause from outside, and the pause goes on', async () => {
  const { clock, times, loop } = periodic('1s');
  loop.pause('1m');
  await clock.advance('10s');
  loop.signal('now');
  await clock.advance('50s');
  assert.deepEqual(times, [0, 10_000, 60_000]);
});

test('a 30-day interval fires after 30 days', async () => {
  const { clock, times } = periodic('30 days');
  await clock.advance(60 * DAY - 1);
  assert.deepEqual(times, [0, 30 * DAY]);
});

test('jumps of the wall clock do not move a rhythm', async () => {
  for (const fixedRate of [false, true]) {
    const { clock, times, slots } = periodic('10s', { fixedRate });
    for (const jump of ['1h', '-3h']) {
      await clock.advance('15s');
      clock.jump(jump);
    }
    await clock.advance('20s');
    assert.deepEqual(times, [0, 10_000, 20_000, 30_000, 40_000, 50_000]);
    assert.equal(slots.at(-1), 50_000 - 7_200_000);
  }
});

test('fixedRate keeps to its grid and skips overrun ticks', async () => {
  const { clock, times, slots } = periodic('1s', { fixedRate: true }, (count) => (count === 3 ? 2500 : 300));
  await clock.advance('6s');
  assert.deepEqual(times, [0, 1000, 2000, 5000, 6000]);
  assert.deepEqual(slots, times);
});

test('late timers, runs off the schedule and holds do not shift the grid', async () => {
  const clock = virtualClock();
  const { createTimer } = clock;
  clock.createTimer = (callback) => {
    const timer = createTimer.call(clock, callback);
    return { set: (ms) => timer.set(ms + 7), clear: timer.clear };
  };
  const { times, loop } = periodic('1s', { fixedRate: true, clock });
  await clock.advance(2500);
  await loop.runNow();
  await clock.advance(1000);
  loop.hold();
  await clock.advance(3000);
  await loop.resume();
  await clock.advance(1000);
  assert.deepEqual(times, [0, 1007, 2007, 2500, 3007, 6500, 7007]);
});

test('a slow onError or store does not put the next tick off the grid', async () => {
  const clock = virtualClock();
  const slow = () => delay(100, { clock });
  const failing = periodic('1s', { fixedRate: true, clock, onError: slow }, () => raise(boom));
  const store = Object.assign(memoryStore(), { beforeSave: (record) => record.unfinished ?? slow() });
  const stored = periodic('1s', { fixedRate: true, clock, store });
  await clock.advance(2500);
  assert.deepEqual(failing.times, [0, 1000, 2000]);
  assert.deepEqual(stored.times, [100, 1000, 2000]);
});

test('jitter depends only on the name and the slot', async () => {
  for (const fixedRate of [false, true]) {
    const offsets = async (name) => {
      const { clock, times, slots } = periodic('10s', { jitter: '2s', fixedRate }, undefined, name);
      await clock.advance('10m');
      if (fixedRate) assert.ok(slots.every((slot, index) => slot === index * 10_000));
      return times.map((time, index) => time - slots[index]);
    };
    const first = await offsets('a');
    assert.ok(first.every((offset) => offset >= 0 && offset < 2000));
    assert.ok(Math.max(...first) > 1500 && new Set(first).size > 40);
    assert.deepEqual(await offsets('a'), first);
    assert.notDeepEqual(await offsets('b'), first);
  }
});

test('an interval that cannot be kept is refused', () => {
  const make = (interval, options) => () => new PeriodicLoop(() => {}, 'job', interval, options);
  assert.throws(make(undefined), /third argument is missing.*name, interval/);
  assert.throws(make(-1), /cannot be negative/);
  assert.throws(make('1 month'), /use a CronLoop/);
  assert.throws(make(0, { fixedRate: true }), /above zero/);
  assert.throws(make(1, { jitter: Infinity }), /jitter must be finite/);
});

test.run();

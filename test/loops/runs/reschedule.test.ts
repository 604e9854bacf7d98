import fc from 'fast-check';
import { CronLoop, delay, PeriodicLoop } from 'loopwire';
import { assert, suite } from '../../support/harness.js';
import { collect, errorsIn, memoryStore, ofType, raise, started, virtualClock } from '../support.js';

const test = suite('changed schedules, catching up and suspends');
const MINUTE = 60_000;

/** A started loop. `slots` and `starts` are in minutes from `origin`. */
function job(Kind, schedule, { clock = virtualClock(), work = () => {}, ...options } = {}) {
  const origin = Date.UTC(2025, 0, 1);
  const [slots, starts] = [[], []];
  const callback = (self, run) => {
    slots.push((run.scheduledAt - origin) / MINUTE);
    starts.push((clock.now() - origin) / MINUTE);
    return work(self, run, (span) => delay(span, { clock, signal: self.cancellation }));
  };
  const loop = new Kind(callback, 'job', schedule, { clock, ...options });
  const events = collect(loop.events$);
  const missed = () => ofType(events, 'missed').map((event) => (event.scheduledAt - origin) / MINUTE);
  const next = () => (loop.status().nextRun - origin) / MINUTE;
  return { clock, slots, starts, events, missed, next, loop: started(loop) };
}
const cron = (expression, options = {}) => job(CronLoop, expression, { zone: 'UTC', ...options });
const periodic = (interval, options) => job(PeriodicLoop, interval, options);

test('a cron loop takes a new expression at once, and makes up nothing', async () => {
  const { clock, slots, next, missed, loop } = cron('0 * * * *', { missed: 'all' });
  await clock.advance('95m');
  loop.reschedule('*/10 * * * *');
  assert.deepEqual([next(), loop.schedule.expression], [100, '*/10 * * * *']);
  await clock.advance('20m');
  loop.reschedule('30 * * * *');
  await clock.advance('40m');
  assert.deepEqual([slots, missed()], [[60, 100, 110, 150], []]);
});

test('it keeps the hold, the counts and the checkpoint', async () => {
  for (const [make, before, after] of [
    [cron, '0 * * * *', '*/10 * * * *'],
    [periodic, '1h', '10m'],
  ]) {
    const seen = [];
    const work = (_, run) => (seen.push([run.count, run.checkpoint]), run.save(run.count));
    const { clock, loop } = make(before, { work });
    await clock.advance('61m');
    const { runs } = loop.status();
    loop.hold();
    loop.reschedule(after);
    await clock.advance('1h');
    assert.deepEqual([loop.state, loop.status().runs], ['held', runs]);
    await loop.resume();
    await clock.advance('9m');
    assert.deepEqual(seen.slice(runs), [[runs + 1, runs]]);
  }
});

test('from inside a run it takes effect after that run, and the last call stands', async () => {
  const work = async (self, run, wait) => {
    if (run.count > 1) return;
    self.reschedule('@yearly');
    self.reschedule('*/10 * * * *', { zone: 'Asia/Tokyo' });
    assert.equal(run.scheduledAt.zoneName, 'UTC');
    await wait('15m');
  };
  const { clock, slots, loop } = cron('0 * * * *', { work });
  await clock.advance('90m');
  assert.deepEqual([slots, loop.status().nextRun.zoneName], [[60, 80, 90], 'Asia/Tokyo']);
});

test('the zone and dialect stay until others are named', () => {
  const loop = new CronLoop(() => {}, 'job', 'TZ=Asia/Tokyo 0 0 9 ? * 2', { dialect: 'quartz' });
  const after = (...args) => (loop.reschedule(...args), `${loop.schedule.zone} ${loop.schedule.dialect}`);
  assert.equal(after('0 0 9 ? * 3'), 'Asia/Tokyo quartz');
  assert.equal(after('cron(0 9 * * ? *)'), 'Asia/Tokyo aws');
  assert.equal(after('TZ=Europe/Berlin 0 0 9 ? * 3'), 'Europe/Berlin quartz');
  assert.equal(after('0 9 * * *', { zone: '+02:00', dialect: 'unix' }), 'UTC+2 unix');
  assert.equal(after('0 8 * * *'), 'UTC+2 unix');
});

test('a bad value throws and changes nothing', async () => {
  const clock = virtualClock();
  const [hourly, rate] = [cron('0 * * * *', { clock }), periodic('1h', { clock, fixedRate: true })];
  for (const args of [
    ['0 25 * * *'],
    [undefined],
    ['* * * * *', { zone: 'Mars/Olympus' }],
    ['* * * * *', { dialect: 'aws' }],
    ['* * * * *', { timezone: 'UTC' }],
    ['* * * * *', 'UTC'],
    ['* 2 * 3 0#2', { zone: 'America/New_York' }],
  ]) {
    assert.throws(() => hourly.loop.reschedule(...args), { code: /^ERR_INVALID_/ });
  }
  for (const interval of ['soon', -1, 0, null, undefined])
    assert.throws(() => rate.loop.reschedule(interval), { code: 'ERR_INVALID_ARGUMENT' });
  await clock.advance('2h');
  assert.deepEqual(
    [hourly.slots, rate.slots, `${hourly.loop.schedule}`],
    [[60, 120], [0, 60, 120], '0 * * * *'],
  );
});

test('a slot that both expressions have is neither lost nor repeated, whenever the change comes', () =>
  fc.assert(
    fc.asyncProperty(
      fc.array(fc.constantFrom(0, 1, 20_000, 59_999, 60_000), { minLength: 1, maxLength: 25 }),
      fc.constantFrom(0, '50s'),
      async (steps, jitter) => {
        const { clock, slots, loop } = cron('* * * * *', { jitter });
        for (const [index, ms] of steps.entries()) {
          await clock.advance(ms);
          loop.reschedule(index % 3 === 0 ? '0-59 * * * *' : '* * * * *');
        }
        await clock.advance(30.9 * MINUTE - clock.monotonic());
        await loop.stop();
        assert.deepEqual(
          slots.filter((slot) => slot > 0),
          Array.from({ length: 30 }, (_, index) => index + 1),
        );
      },
    ),
    { seed: 3, numRuns: 40 },
  ));

test('after the clock is set back, a new expression repeats no time', async () => {
  const { clock, slots, loop } = cron('0 * * * *');
  await clock.advance('1h');
  clock.jump('-30m');
  loop.reschedule('*/20 * * * *');
  await clock.advance('50m');
  assert.deepEqual(slots, [60, 80]);
});

test("in a catch-up, the old schedule's slots are given up as missed", async () => {
  const work = (self, run) => void (run.count === 1 && self.reschedule('0 */2 * * *'));
  const { clock, slots, missed } = cron('0 * * * *', { missed: 'all', work });
  clock.jump('5h');
  await clock.advance('1m');
  assert.deepEqual(
    [slots, missed()],
    [
      [60, 120, 240],
      [180, 300],
    ],
  );
});

test('it works before a start, while the store opens and after a stop', async () => {
  const { clock, slots, loop } = cron('@yearly', { store: memoryStore() });
  loop.reschedule('0 * * * *');
  await clock.advance('1h');
  await loop.stop();
  loop.reschedule('30 * * * *');
  loop.start();
  await clock.advance('1h');
  const idle = new PeriodicLoop(() => {}, 'job', '1h', { clock, immediate: false });
  idle.reschedule('5m');
  assert.deepEqual([slots, started(idle).status().nextRun - clock.now()], [[60, 90], 5 * MINUTE]);
});

test('a setting that is applied at the start makes up for the downtime, as it does before the start', async () => {
  for (const [placeholder, wait, missed, ran, lost] of [
    ['@yearly', undefined, 'once', [180], [60, 120]],
    ['@yearly', undefined, 'all', [60, 120, 180], []],
    ['@yearly', undefined, 'skip', [], [60, 120, 180]],
    ['*/7 * * * *', undefined, 'all', [60, 120, 180], []],
    ['@yearly', '10s', 'once', [180], [60, 120]],
    ['@yearly', '5m', 'all', [], []],
    ['10 3 * * *', '10s', 'all', [190], []],
  ]) {
    const store = memoryStore();
    const first = cron('0 * * * *', { store });
    await first.clock.advance('30m');
    await first.loop.stop();
    const later = cron(placeholder, { store, missed, clock: virtualClock('2025-01-01T03:30Z') });
    if (wait) await later.clock.advance(wait);
    later.loop.reschedule('0 * * * *');
    await later.clock.advance('1s');
    assert.deepEqual([later.slots, later.missed(), later.next()], [ran, lost, 240], `${placeholder} ${wait}`);
  }
});

test('the store learns of the change at once, so a crash loses none of the new slots', async () => {
  const [store, copy] = [memoryStore(), memoryStore()];
  const { clock, events, loop } = cron('@daily', { store });
  await clock.advance('90m');
  loop.reschedule('0 * * * *');
  await clock.advance(0);
  copy.records.set('job', store.records.get('job'));
  const later = cron('0 * * * *', { store: copy, missed: 'all', clock: virtualClock('2025-01-01T03:30Z') });
  await later.clock.advance(0);
  assert.deepEqual(later.slots, [120, 180]);

  const full = new Error('full');
  store.beforeSave = () => raise(full);
  loop.reschedule('@daily');
  await clock.advance(0);
  store.beforeSave = () => {};
  assert.deepEqual([errorsIn(events), loop.state], [[full], 'paused']);
});

test('an expression with no slot left ends the loop, and its last run can give it more', async () => {
  const work = (self, run) => void (run.count === 1 && self.reschedule('0 * * * *'));
  const { clock, slots, loop } = cron('0 0 1 1 1 ? 2025', { work });
  await clock.advance('2h');
  loop.reschedule('0 0 1 1 1 ? 2020');
  await loop.join();
  assert.deepEqual(slots, [60, 120]);
});

test('a periodic loop counts the new interval from its last run, and makes up nothing', async () => {
  const { clock, starts, next, loop } = periodic('1h', { work: (_, __, wait) => wait('1m') });
  await clock.advance('10m');
  loop.reschedule('20m');
  assert.equal(next(), 21);
  await clock.advance('11m 30s');
  loop.reschedule('2h');
  await clock.advance('58m 30s');
  assert.equal(next(), 142);
  loop.reschedule('5m');
  await clock.advance('8m');
  loop.reschedule(null);
  await clock.advance('12m');
  assert.deepEqual([loop.status().nextRun, clock.pendingTimers], [undefined, 0]);
  loop.reschedule('20m');
  await clock.advance('7m');
  assert.deepEqual(starts, [0, 21, 80, 86, 107]);
});

test('a fixed rate counts from its last tick, also when changed in a run', async () => {
  const work = (self, run, wait) => (run.count === 3 && self.reschedule('7m'), wait('1m'));
  const { clock, slots, loop } = periodic('1h', { fixedRate: true, work });
  await clock.advance('65m');
  loop.reschedule('10m');
  await clock.advance('20m');
  assert.deepEqual(slots, [0, 60, 70, 77, 84]);
});

test('a first run is not put off, and a stored phase is kept', async () => {
  const [clock, store] = [virtualClock(), memoryStore()];
  for (const [ran, nextRun] of [
    [[0], 120],
    [[], 120],
  ]) {
    const { slots, next, loop } = periodic('1h', { clock, store });
    loop.reschedule('2h');
    await clock.advance('30m');
    assert.deepEqual([slots, next()], [ran, nextRun]);
    await loop.stop();
  }
});

test("with 'all', slots that come due during a catch-up are run too", async () => {
  for (const firstRun of ['20s', '150s']) {
    const work = (_, run, wait) => wait(run.count === 1 ? firstRun : '40s');
    const { clock, slots, missed } = cron('* * * * *', { missed: 'all', work });
    clock.jump('10m');
    await clock.advance('40m');
    assert.deepEqual([slots, missed()], [Array.from({ length: 50 }, (_, index) => index + 1), []]);
  }
});

test("with 'all', a job that is too slow for its schedule still catches up, and then skips", async () => {
  const work = (_, __, wait) => wait('90s');
  const { clock, slots, starts, missed } = cron('* * * * *', { missed: 'all', work });
  clock.jump('5m');
  await clock.advance('1h');
  assert.deepEqual([slots.slice(0, 10), slots.at(-1)], [[1, 2, 3, 4, 5, 6, 7, 8, 9, 10], starts.at(-1)]);
  assert.ok(missed().length > 0);
});

test('after a suspend, nextRun and scheduledAt tell when a periodic loop really runs', async () => {
  for (const fixedRate of [false, true]) {
    for (const isAsked of [false, true]) {
      const { clock, slots, starts, next } = periodic('24h', { fixedRate });
      await clock.advance('8h');
      clock.jump('40h');
      if (isAsked) assert.equal(next(), 64 * 60);
      await clock.advance('16h');
      assert.deepEqual(
        [slots, starts],
        [
          [0, 64 * 60],
          [0, 64 * 60],
        ],
      );
    }
  }
});

test('an interval that is set after each start counts from the stored run', async () => {
  const [clock, store, times] = [virtualClock(), memoryStore(), []];
  const live = async (span) => {
    const loop = new PeriodicLoop(() => void times.push(clock.monotonic()), 'job', null, {
      clock,
      store,
      immediate: false,
    });
    loop.start();
    loop.reschedule('1h');
    await clock.advance(span);
    await loop.stop();
  };
  for (const span of ['90m', '20m', '20m']) await live(span);
  assert.deepEqual(times, [3_600_000, 7_200_000]);
});

test.run();

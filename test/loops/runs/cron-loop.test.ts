import fc from 'fast-check';
import { CronLoop, delay } from 'loopwire';
import { assert, suite } from '../../support/harness.js';
import { collect, ofType, raise, started, track, virtualClock } from '../support.js';

const test = suite('CronLoop');
const time = (dateTime) => dateTime.toFormat('HH:mm:ss');

function cron(expression, { clock = virtualClock(), work = () => {}, name = 'job', ...options } = {}) {
  const [slots, lateness] = [[], []];
  const callback = (self, run) => {
    slots.push(run.scheduledAt);
    lateness.push(clock.now() - run.scheduledAt);
    return work(self, run, clock);
  };
  const loop = new CronLoop(callback, name, expression, { zone: 'UTC', clock, ...options });
  const events = collect(loop.events$);
  const missed = () => ofType(events, 'missed').map((event) => `${time(event.scheduledAt)} ${event.reason}`);
  return { clock, slots, lateness, events, missed, loop: started(loop) };
}

/** A clock whose long timers are off by `error` ms. */
function sloppyClock(error) {
  const clock = virtualClock();
  const { createTimer } = clock;
  clock.createTimer = (callback) => {
    const timer = createTimer.call(clock, callback);
    return { set: (ms) => timer.set(ms > 100 ? ms + error : ms), clear: timer.clear };
  };
  return clock;
}

test('it runs each slot in its zone, through daylight saving, and shows the next', async () => {
  const clock = virtualClock('2025-03-28T12:00:00Z');
  const { slots, lateness, loop } = cron('30 2 * * *', { clock, zone: 'Europe/Berlin' });
  assert.equal(loop.status().nextRun.toISO(), '2025-03-29T02:30:00.000+01:00');
  await clock.advance('3d');
  assert.deepEqual(
    slots.map((slot) => slot.toFormat('d HH:mm ZZ')),
    ['29 02:30 +01:00', '30 03:00 +02:00', '31 02:30 +02:00'],
  );
  assert.deepEqual(lateness, [0, 0, 0]);
});

test('returning true stops it', async () => {
  const { clock, slots, loop } = cron('* * * * *', { work: (_, run) => run.count === 2 });
  await clock.advance('1h');
  assert.deepEqual([slots.length, loop.state], [2, 'stopped']);
});

test('a schedule or policy that cannot work is refused at construction', () => {
  const make = (expression, options) => () => new CronLoop(() => {}, 'job', expression, options);
  assert.throws(make('0 0 30 2 *'), { code: 'ERR_INVALID_CRON' });
  assert.throws(make('* 2 * 3 0#2', { zone: 'America/New_York' }), { code: 'ERR_INVALID_CRON' });
  assert.throws(make('@daily', { missed: 'never' }), /'once', 'all' or 'skip', not "never"/);
});

test('a timer that fires 2 ms early gives one run, not before its slot', async () => {
  const { clock, slots, lateness } = cron('* * * * *', { clock: sloppyClock(-2) });
  await clock.advance('3m 1s');
  assert.deepEqual([slots.map(time).join(), lateness], ['00:01:00,00:02:00,00:03:00', [0, 0, 0]]);
});

test('a timer that fires 84 ms late runs, and the loop goes on', async () => {
  for (const missed of ['once', 'all', 'skip']) {
    const { clock, lateness } = cron('* * * * *', { clock: sloppyClock(84), missed });
    await clock.advance('3m 1s');
    assert.deepEqual(lateness, [84, 84, 84]);
  }
});

test('however late it wakes, the latest due slot runs and each earlier one is reported as missed', () =>
  fc.assert(
    fc.asyncProperty(
      fc.constantFrom('* * * * * *', '*/2 * * * * *', '0,1,5,6,7 * * * * *'),
      fc.array(fc.oneof(fc.constantFrom(0, 999, 1000, 1001), fc.nat(3500)), { minLength: 1, maxLength: 12 }),
      async (expression, jumps) => {
        const { clock, slots, events, loop } = cron(expression);
        let passed = clock.now();
        const expected = { ran: [], missed: [] };
        for (const ms of jumps) {
          const wait = loop.status().nextRun - clock.now();
          await clock.advance(wait - 1);
          clock.jump(ms);
          await clock.advance(1);
          const due = loop.schedule.take(5, passed).filter((slot) => slot <= clock.now());
          passed = clock.now();
          expected.ran.push(time(due.pop()));
          expected.missed.push(...due.map(time));
        }
        await loop.stop();
        const missed = ofType(events, 'missed').map((event) => time(event.scheduledAt));
        assert.deepEqual({ ran: slots.map(time), missed }, expected);
      },
    ),
    { seed: 5, numRuns: 200 },
  ));

test("an hour's jump ahead gives one run by default, twelve with 'all' and none with 'skip'", async () => {
  const twelve = Array.from({ length: 12 }, (_, index) => 5 * (index + 1));
  for (const [missed, ran] of [
    [undefined, [60]],
    ['all', twelve],
    ['skip', []],
  ]) {
    const { clock, slots, events } = cron('*/5 * * * *', { missed });
    const minutes = (slot) => slot.hour * 60 + slot.minute;
    await clock.advance('1m');
    clock.jump('1h');
    await clock.advance('1m');
    assert.deepEqual(slots.map(minutes), ran);
    assert.deepEqual(
      ofType(events, 'missed').map((event) => [minutes(event.scheduledAt), event.reason]),
      twelve.filter((slot) => !ran.includes(slot)).map((slot) => [slot, 'late']),
    );
    await clock.advance('3m');
    assert.deepEqual(slots.map(minutes), [...ran, 65]);
  }
});

test("with 'skip' a slot under a minute late still runs", async () => {
  const { clock, lateness } = cron('0 * * * *', { missed: 'skip' });
  clock.jump('59m 59s');
  await clock.advance('1m');
  assert.deepEqual(lateness, [59_000]);
});

test("with 'all' the latest 1,000 run, oldest first, and the rest are one event", async () => {
  const { clock, slots, events } = cron('* * * * * *', { missed: 'all' });
  const origin = clock.now();
  clock.jump('400 days');
  await clock.advance('1s');
  assert.deepEqual(
    slots.map((slot) => (clock.now() - slot) / 1000),
    [...Array(1000).keys()].reverse(),
  );
  assert.deepEqual(
    ofType(events, 'missed').map((event) => [event.scheduledAt - origin, slots[0] - event.through]),
    [[1000, 1000]],
  );
});

test('after a jump back no slot runs twice, even across a stop and start', async () => {
  const { clock, slots, loop } = cron('*/5 * * * *');
  await clock.advance('11m');
  clock.jump('-1h');
  await clock.advance('30m');
  await loop.stop();
  loop.start();
  await clock.advance('35m');
  assert.deepEqual(slots.map(time), ['00:05:00', '00:10:00', '00:15:00']);
});

test('a job due during a two-day suspend runs within a minute of waking', async () => {
  const { clock, slots } = cron('0 9 2 1 *');
  await clock.advance('1s');
  clock.jump('2d');
  await clock.advance('1m');
  assert.deepEqual(
    slots.map((slot) => slot.toISO()),
    ['2025-01-02T09:00:00.000Z'],
  );
});

test('a 17 s task on a 10 s schedule starts every 20 s, also after a run that threw', async () => {
  const work = (_, run, clock) => delay('17s', { clock }).then(() => run.count === 2 && raise(new Error()));
  const { clock, slots, missed } = cron('*/10 * * * * *', { work, onError: () => {} });
  await clock.advance('69s');
  assert.deepEqual(slots.map(time), ['00:00:10', '00:00:30', '00:00:50']);
  assert.deepEqual(missed(), ['00:00:20 busy', '00:00:40 busy', '00:01:00 busy']);
});

test('runNow never overlaps a slot, nor a slot runNow', async () => {
  const work = (self, _, clock) => delay('17s', { clock, signal: self.cancellation });
  const { clock, slots, loop } = cron('*/10 * * * * *', { work });
  await clock.advance('11s');
  loop.runNow();
  await clock.advance('40s');
  assert.deepEqual(slots.map(time), ['00:00:10', '00:00:27', '00:00:50']);
});

test('slots that pass during a hold or a pause are skipped, whatever the policy', async () => {
  for (const call of ['hold', 'pause']) {
    const { clock, slots, missed, loop } = cron('* * * * *', { missed: 'all' });
    loop[call]();
    await clock.advance('90s');
    clock.jump('1m');
    await loop.resume();
    assert.deepEqual([slots, missed()], [[], ['00:01:00 held', '00:02:00 held']]);
    await clock.advance('30s');
    assert.deepEqual(slots.map(time), ['00:03:00']);
  }
});

test('a pause that ends during a run off the schedule costs no later slot', async () => {
  const work = (_, __, clock) => delay('10s', { clock });
  const { clock, slots, loop } = cron('* * * * *', { work });
  loop.pause('5s');
  loop.runNow();
  await clock.advance('70s');
  assert.deepEqual(slots.map(time), ['00:00:00', '00:01:00']);
});

test('resume never runs off schedule, between runs or in one', async () => {
  const { clock, slots, loop } = cron('* * * * *', { work: (self) => void self.resume() });
  await loop.resume();
  await clock.advance('2m');
  assert.deepEqual(slots.map(time), ['00:01:00', '00:02:00']);
});

test('a resume between runs does not use up the pause that follows it', async () => {
  const { clock, slots, loop } = cron('* * * * *');
  loop.resume();
  const paused = track(loop.pause('90s'));
  await clock.advance('89s');
  assert.deepEqual([paused.state, slots], ['pending', []]);
});

test('jitter puts a run off by an amount that depends only on the name and the slot', async () => {
  const lateness = async (name, start) => {
    const run = cron('*/5 * * * *', { jitter: '1m', name, clock: virtualClock(start) });
    await run.clock.advance(Date.parse('2025-01-01T02:02Z') - run.clock.now());
    assert.deepEqual(run.missed(), []);
    return run.lateness;
  };
  const first = await lateness('a', '2025-01-01T00:02Z');
  assert.ok(first.length === 24 && first.every((ms) => ms >= 0 && ms < 60_000) && new Set(first).size > 20);
  assert.deepEqual(await lateness('a', '2025-01-01T01:02:03Z'), first.slice(12));
  assert.notDeepEqual(await lateness('b', '2025-01-01T00:02Z'), first);
});

test('jitter longer than the gap between slots loses none', async () => {
  const { clock, slots, missed } = cron('* * * * *', { jitter: '1h' });
  await clock.advance('30m');
  assert.deepEqual([slots.at(-1).minute, missed()], [29, []]);
  assert.ok(slots.slice(1).every((slot, index) => slot - slots[index] === 60_000));
});

test.run();

import { delay, fileStore, OneTimeLoop } from 'loopwire';
import { DateTime } from 'luxon';
import { assert, rejection, suite, tempDir, until } from '../../support/harness.js';
import { inZone } from '../cron/reference.js';
import { collect, memoryStore, ofType, raise, started, virtualClock } from '../support.js';

const test = suite('OneTimeLoop');
const NOON = '2025-01-01T12:00:00Z';

/** A started loop. `runs` has the hour at which each run began. */
function once(at, { clock = virtualClock(), work = () => {}, ...options } = {}) {
  const runs = [];
  const callback = (self, run) => (runs.push((clock.now() - Date.UTC(2025, 0)) / 3_600_000), work(self, run));
  const loop = new OneTimeLoop(callback, 'launch', at, { clock, ...options });
  const events = collect(loop.events$);
  return { clock, runs, missed: () => ofType(events, 'missed').length, loop: started(loop) };
}

test('it runs once at its time, and ends', async () => {
  let slot;
  const { clock, runs, loop } = once('2025-01-01T13:00+01:00', {
    work: (_, run) => (slot = run.scheduledAt),
  });
  assert.equal(+loop.status().nextRun, Date.parse(NOON));
  await clock.advance('1d');
  assert.deepEqual([runs, loop.state, slot.toISO()], [[12], 'stopped', '2025-01-01T13:00:00.000+01:00']);
  await started(loop).join();
  assert.deepEqual(runs, [12]);
});

test('the time is a Date, a DateTime or ISO text', () => {
  const at = (time, zone) => +new OneTimeLoop(() => {}, 'launch', time, { zone }).at;
  for (const [time, zone] of [
    [new Date(NOON)],
    [DateTime.fromISO(NOON, { zone: 'Asia/Tokyo' })],
    [' 2025-01-01 12:00z\n'],
    ['20250101T070000-0500', 'Asia/Tokyo'],
    ['2025-01-01T13:00', 'Europe/Berlin'],
    ['2025-01-02', '+12:00'],
  ]) {
    assert.equal(at(time, zone), Date.parse(NOON), String(time));
  }
  assert.equal(
    inZone('Asia/Tokyo', () => at('2025-01-01T21:00')),
    Date.parse(NOON),
  );
  assert.equal(at('2025-10-26T02:30', 'Europe/Berlin'), Date.parse('2025-10-26T00:30Z'));

  for (const time of ['tomorrow', '09:00', '2030', '2030-02-30', '01/02/2030', '', 5000, null, {}])
    assert.throws(() => at(time), { code: 'ERR_INVALID_ARGUMENT', message: /is not a time. Give a Date/ });
  for (const time of [new Date(NaN), DateTime.invalid('broken')])
    assert.throws(() => at(time), /invalid date/);
  assert.throws(() => at(undefined), /OneTimeLoop\(callback, name, at\)/);
  assert.throws(() => at(NOON, 'Mars/Olympus'), /time zone "Mars\/Olympus" is unknown/);
});

test('text may be written as Temporal, Java, databases and people write it', () => {
  const at = (text, zone) =>
    inZone('America/Lima', () => new OneTimeLoop(() => {}, 'launch', text, { zone }).at);
  for (const [text, meant, zone] of [
    ['2030-01-31T09:00:00Z[Asia/Tokyo]', '2030-01-31T18:00+09:00'],
    ['2030-01-31T09:00-00:00[Asia/Tokyo]', '2030-01-31T18:00+09:00'],
    ['2030-01-31T09:00[Asia/Tokyo]', '2030-01-31T00:00Z', 'UTC'],
    ['2030-01-31T09:00+09:00[!Asia/Tokyo][u-ca=japanese]', '2030-01-31T09:00+09:00'],
    ['2030-01-31T09:00+09:00[+09:00]', '2030-01-31T09:00+09:00'],
    ['2030-10-27T02:30:00+01:00[Europe/Berlin]', '2030-10-27T02:30+01:00'],
    ['2030-10-27T02:30:00+02:00[Europe/Berlin]', '2030-10-27T02:30+02:00'],
    ['2030-10-27 02:30 Europe/Berlin', '2030-10-27T02:30+02:00'],
    ['2030-01-31 09:00 America/Port-au-Prince', '2030-01-31T09:00-05:00'],
    ['2030-01-31 09:00:00 +01:00', '2030-01-31T09:00+01:00'],
    ['2030-01-31 09:00:00.000000+01', '2030-01-31T09:00+01:00'],
    ['2030-01-31 09:00:00 +0000 UTC', '2030-01-31T09:00Z'],
    ['2030-01-31 09:00 UTC', '2030-01-31T18:00+09:00', 'Asia/Tokyo'],
    ['2030-01-31 9:00 gmt+5:30', '2030-01-31T09:00+05:30'],
    ['\ufeff2030-01-31\u00a0 09:00\t\u221203:00\r\n', '2030-01-31T09:00-03:00'],
    ['2030-01-31 UTC', '2030-01-31T00:00Z'],
  ]) {
    assert.equal(at(text, zone).toISO({ suppressSeconds: true, suppressMilliseconds: true }), meant, text);
  }
  for (const [text, message] of [
    ['2030-07-31T09:00+01:00[Europe/Berlin]', /ambiguous: the offset of Europe\/Berlin is then \+02:00/],
    ['2030-01-31T09:00Z[Mars/Olympus]', /time zone "Mars\/Olympus" is unknown/],
    ['2030-01-31T09:00+25:00', /"\+25:00" is unknown/],
    ['2030-07-31 09:00 EST', /is not a time/],
    ['2030-01-31 09:00 PM', /is not a time/],
    ['2030-01-31 09.30', /is not a time/],
  ]) {
    assert.throws(() => at(text), { code: 'ERR_INVALID_ARGUMENT', message });
  }
});

test('it goes by the wall clock', async () => {
  for (const [jump, hour] of [
    ['-2h', 12],
    ['20h', 20 + 1 / 60],
  ]) {
    const { clock, runs } = once(NOON);
    clock.jump(jump);
    await clock.advance('1d');
    assert.deepEqual(runs, [hour]);
  }
});

test("a time that has passed runs at once, unless missed is 'skip'", async () => {
  for (const at of ['1999-01-01T00:00Z', '2024-12-31T23:59:59Z']) {
    const [late, skipped] = [once(at), once(at, { missed: 'skip' })];
    await Promise.all([late.loop.join(), skipped.loop.join()]);
    assert.deepEqual([late.runs, skipped.runs, skipped.missed()], [[0], [], 1]);
  }
  for (const [jump, count] of [
    ['30s', 1],
    ['3m', 0],
  ]) {
    const { clock, runs, loop } = once('2025-01-01T00:01Z', { missed: 'skip' });
    clock.jump(jump);
    await clock.advance('1m');
    assert.deepEqual([runs.length, loop.state], [count, 'stopped']);
  }
});

test('a hold, or a run off the schedule, puts the run off and does not lose it', async () => {
  const held = once(NOON);
  held.loop.hold();
  await held.clock.advance('15h');
  assert.deepEqual([held.runs, held.loop.state], [[], 'held']);
  held.loop.resume();
  await held.loop.join();

  const clock = virtualClock();
  const busy = once(NOON, { clock, work: (_, run) => run.count === 1 && delay('14h', { clock }) });
  busy.loop.runNow();
  await clock.advance('1d');
  assert.deepEqual([held.runs, busy.runs, busy.loop.state], [[15], [0, 14], 'stopped']);
});

test('a run that fails after its retries fails the loop, or ends it if onError takes the error', async () => {
  const boom = new Error('boom');
  const options = { work: () => raise(boom), retry: { attempts: 2, backoff: 0 } };
  const failing = once('2020-01-01', options);
  const failure = rejection(failing.loop.join());
  const handled = once('2020-01-01', { ...options, clock: failing.clock, onError: () => {} });
  await failing.clock.advance('1s');
  assert.deepEqual([await failure, failing.runs.length, handled.loop.state], [boom, 2, 'stopped']);
});

for (const [kind, makeStore] of Object.entries({ memory: memoryStore, file: () => fileStore(tempDir()) })) {
  test(`${kind}: each time runs once, in whatever order the starts come`, async () => {
    const [store, ran] = [makeStore(), []];
    for (const day of [2, 2, 1, 2, 3, 1]) {
      const work = (_, run) => ran.push(run.scheduledAt.day);
      await once(`2020-01-0${day}T00:00Z`, { store, work }).loop.join();
    }
    assert.deepEqual(ran, [2, 1, 3]);
  });

  test(`${kind}: a time that passes during downtime is run, and a run cut short goes on`, async () => {
    const [clock, store, seen] = [virtualClock(), makeStore(), []];
    const work = async (self, run) => {
      seen.push(run.checkpoint);
      if (run.checkpoint) return;
      await run.save('half');
      self.stop();
      await self.pause();
    };
    const early = once(NOON, { clock, store, work });
    await until(() => early.loop.state === 'paused');
    await early.loop.stop();
    clock.jump('2d');
    for (const missed of ['once', 'skip', 'once'])
      await once(NOON, { clock, store, work, missed }).loop.join();
    assert.deepEqual(seen, [undefined, 'half']);
  });
}

test.run();

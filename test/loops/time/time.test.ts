import { delay } from 'loopwire';
import { VirtualClock } from 'loopwire/testing';
import { Duration } from 'luxon';
import { assert, rejection, suite } from '../../support/harness.js';
import { track, virtualClock } from '../support.js';

const test = suite('time');
const DAY = 86_400_000;

test('every form of a span lasts as long as it says', async () => {
  const clock = virtualClock();
  const spans = [
    [250, 250],
    ['250ms', 250],
    ['1.5s', 1500],
    ['1.1s', 1100],
    ['1h 30m', 5_400_000],
    ['1h30m', 5_400_000],
    ['1 hour and 30 minutes', 5_400_000],
    ['2 days', 2 * DAY],
    ['5 Minutes', 300_000],
    ['PT5M', 300_000],
    ['P1W', 7 * DAY],
    ['5000', 5000],
    ['00:05:00', 300_000],
    ['36:00:01.5', 129_601_500],
    ['1H30M', 5_400_000],
    ['5M 30S', 330_000],
    [' "5s"\r\n', 5000],
    [Duration.fromObject({ minutes: 1, seconds: 1 }), 61_000],
    [Duration.fromObject({ months: 0, seconds: 1 }), 1000],
    [Duration.fromMillis(0).rescale(), 0],
    [{ minutes: 5 }, 300_000],
    [{ minute: 1, seconds: undefined }, 60_000],
    ['-5s', 0],
    [2 ** 31 + 5, 2 ** 31 + 5],
  ];
  for (const [span, ms] of spans) {
    const began = clock.monotonic();
    const ended = delay(span, { clock }).then(() => clock.monotonic());
    await Promise.all([ended, clock.advance('30 days')]);
    assert.equal((await ended) - began, ms, JSON.stringify(span));
  }
});

test('NaN, nonsense and spans with no fixed length are refused by value', async () => {
  const refused = [
    [NaN, /NaN/],
    ['soon', /"soon"/],
    ['', /""/],
    ['5 parsecs', /5 parsecs/],
    ['1h 30', /1h 30/],
    ['1,5s', /1,5s/],
    ['PT5X', /PT5X/],
    [undefined, /undefined/],
    [true, /true/],
    [{}, /\{\}/],
    [{ minutes: '5' }, /minutes/],
    [Duration.invalid('broken'), /not a length of time/],
    ['1 month', /"1 month" has no fixed length/],
    ['1M', /"1M" could mean months/],
    ['6M 2d', /"6M 2d" could mean months/],
    ['2d, 6 M', /could mean months/],
    ['05:00', /could begin with hours or minutes/],
    ['00:60:00', /not a length of time/],
    [`"${' '.repeat(100_000)}x`, /not a length of time/],
    ['P1Y', /"P1Y" has no fixed length/],
    [{ months: 1 }, /months.* has no fixed length/],
    [Duration.fromObject({ years: 1 }), /P1Y.* has no fixed length/],
  ];
  for (const [span, message] of refused) {
    const error = await rejection(delay(span));
    assert.match(error.message, message);
    assert.equal(error.code, 'ERR_INVALID_ARGUMENT');
  }
  assert.match((await rejection(delay(1, { clock: Date }))).message, /clock option/);
});

test('advance fires timers in order and lets promises settle between them', async () => {
  const clock = virtualClock('2030-05-01T00:00:00Z');
  const log = [];
  const note = (name) => () => log.push([name, clock.now() - Date.parse('2030-05-01T00:00:00Z')]);
  delay(30, { clock }).then(note('last'));
  delay(10, { clock }).then(note('first'));
  delay(10, { clock })
    .then(note('tied'))
    .then(() => delay(5, { clock }))
    .then(note('chained'));
  await Promise.all([clock.advance(20), clock.advance(20)]);
  assert.deepEqual(log, [
    ['first', 10],
    ['tied', 10],
    ['chained', 15],
    ['last', 30],
  ]);
  assert.equal(clock.monotonic(), 40);
});

test('jump moves only the wall clock, either way', async () => {
  const clock = virtualClock();
  const began = clock.now();
  const slept = track(delay('1s', { clock }));
  clock.jump('1h');
  await clock.advance(999);
  assert.equal(clock.now(), began + 3_600_999);
  assert.equal(slept.state, 'pending');
  clock.jump('-2h');
  await clock.advance(1);
  assert.equal(clock.now(), began - 3_599_000);
  assert.equal(slept.state, 'resolved');
});

test('a virtual clock refuses what it cannot do', async () => {
  assert.throws(() => new VirtualClock(new Date('never')), /cannot start at/);
  assert.throws(() => new VirtualClock().jump(Infinity), /cannot move by Infinity/);
  await assert.rejects(new VirtualClock().advance(-1), /cannot be negative/);
});

test.run();

import { CronSchedule } from 'loopwire/loops';
import { DateTime } from 'luxon';
import { assert, suite } from '../../support/harness.js';
import { inZone } from './reference.js';

const test = suite('CronSchedule');
const NEW_YEAR = Date.UTC(2025, 0, 1);

const local = (expression, zone, after, count) =>
  new CronSchedule(expression, { zone })
    .take(count, new Date(after))
    .map((slot) => slot.toFormat('MM-dd HH:mm:ss ZZ'));

test('next takes a Date, a DateTime or a number, and answers in the zone', () => {
  const schedule = new CronSchedule('0 9 * * 1-5', { zone: 'Europe/Berlin' });
  for (const after of [NEW_YEAR, new Date(NEW_YEAR), DateTime.fromMillis(NEW_YEAR, { zone: 'Asia/Tokyo' })]) {
    assert.equal(schedule.next(after).toISO(), '2025-01-01T09:00:00.000+01:00');
    assert.equal(schedule.next(after).zoneName, 'Europe/Berlin');
  }
  assert.deepEqual(schedule.take(0), []);
});

test('next and take start from now by default', () => {
  const schedule = new CronSchedule('* * * * * *');
  const before = Date.now();
  for (const slot of [schedule.next(), ...schedule.take(1)])
    assert.ok(slot > before && slot <= Date.now() + 1000);
});

test('every slot is strictly later, in any century', () => {
  const schedule = new CronSchedule('0 0 1 1,3 *', { zone: 'UTC' });
  for (let year = -400; year <= 2800; year++) {
    const [january, march] = [0, 2].map((month) => new Date(0).setUTCFullYear(year, month, 1));
    assert.equal(schedule.nextMillis(january - 1), january);
    assert.equal(schedule.nextMillis(january - 0.25), january);
    assert.equal(schedule.nextMillis(january), march);
  }
});

test('six fields keep the rules for clock changes', () => {
  const zone = 'America/New_York';
  assert.deepEqual(local('*/30 30 2 * * *', zone, '2025-03-09T00:00Z', 3), [
    '03-09 03:00:00 -04:00',
    '03-10 02:30:00 -04:00',
    '03-10 02:30:30 -04:00',
  ]);
  assert.deepEqual(local('59 59 1 * * *', zone, '2025-11-02T00:00Z', 2), [
    '11-02 01:59:59 -04:00',
    '11-03 01:59:59 -05:00',
  ]);
  assert.deepEqual(local('* * * * * *', zone, '2025-11-02T05:59:58Z', 2), [
    '11-02 01:59:59 -04:00',
    '11-02 01:00:00 -05:00',
  ]);
});

test('a change of three hours or more is not made up for', () => {
  assert.deepEqual(local('0 9 * * *', 'Pacific/Apia', '2011-12-29T12:00Z', 2), [
    '12-29 09:00:00 -10:00',
    '12-31 09:00:00 +14:00',
  ]);
});

test('a yearly slot in a repeated hour is found from just before the change', () => {
  assert.deepEqual(local('*/30 1 2 11 *', 'America/New_York', '2025-11-02T05:45Z', 3), [
    '11-02 01:00:00 -05:00',
    '11-02 01:30:00 -05:00',
    '11-02 01:00:00 -05:00',
  ]);
});

test('isShifted marks only a slot that the change alone put there', () => {
  const change = Date.parse('2025-03-09T07:00Z');
  const shifted = (expression, time) =>
    new CronSchedule(expression, { zone: 'America/New_York' }).isShifted(time);
  assert.equal(shifted('30 2 * * *', change), true);
  assert.equal(shifted('30 2 * * *', change + 1), false);
  for (const other of ['0 2,3 * * *', '30 * * * *', '30 4 * * *'])
    assert.equal(shifted(other, change), false);
});

test('the search ends when clock changes skip every slot', () => {
  const schedule = new CronSchedule('* 2 8-14 3 */7', { zone: 'America/New_York' });
  assert.throws(() => schedule.next(NEW_YEAR), { code: 'ERR_INVALID_CRON', message: /no slot.*New_York/ });
});

test('the default zone is the one that the process has at construction', () => {
  const schedules = ['Asia/Tokyo', 'America/New_York', 'UTC'].map((zone) =>
    inZone(zone, () => new CronSchedule('0 12 * * *')),
  );
  assert.deepEqual(
    schedules.map((schedule) => [schedule.zone, (schedule.nextMillis(NEW_YEAR) - NEW_YEAR) / 3_600_000]),
    [
      ['Asia/Tokyo', 3],
      ['America/New_York', 17],
      ['UTC', 12],
    ],
  );
});

test('a TZ variable that is no IANA name gives the times that Date shows', () => {
  for (const variable of ['', 'Nowhere/Land', 'GMT+3', 'UTC-2', 'JST-9', 'EST5EDT', ':Asia/Tokyo']) {
    inZone(variable, () => {
      const schedule = new CronSchedule('0 12 * * *');
      assert.equal(schedule.next(NEW_YEAR).toJSDate().getHours(), 12, variable);
      assert.equal(schedule.next(NEW_YEAR).hour, 12, variable);
      const copy = new CronSchedule(schedule.expression, { zone: schedule.zone });
      assert.equal(copy.nextMillis(NEW_YEAR), schedule.nextMillis(NEW_YEAR), variable);
    });
  }
});

test('the zone comes from the option or a prefix', () => {
  for (const [expression, zone, name, offset] of [
    ['CRON_TZ=Asia/Tokyo @daily', undefined, 'Asia/Tokyo', '+09:00'],
    ['TZ="Asia/Tokyo"\r\n0 0 * * *', undefined, 'Asia/Tokyo', '+09:00'],
    ['TZ=Asia/Calcutta 0 0 * * *', 'Asia/Kolkata', 'Asia/Kolkata', '+05:30'],
    ['TZ=Etc/UTC 0 0 * * *', 'utc', 'UTC', '+00:00'],
    ['0 0 * * *', ' europe/berlin\r', 'Europe/Berlin', '+01:00'],
    ['0 0 * * *', 'UTC-3:30', 'UTC-3:30', '-03:30'],
  ]) {
    const schedule = new CronSchedule(expression, { zone });
    assert.deepEqual(
      [schedule.zone, schedule.next(NEW_YEAR).toFormat('HH:mm ZZ')],
      [name, `00:00 ${offset}`],
    );
  }
});

test('an unknown, ambiguous or contradicted zone throws at construction', () => {
  for (const [expression, zone, message] of [
    ['@daily', 'Europe/Berln', /time zone "Europe\/Berln" is unknown/],
    ['@daily', '', /time zone "" is unknown/],
    ['@daily', 'UTC+99', /time zone "UTC\+99" is unknown/],
    ['@daily', 'BST', /time zone "BST" is unknown or ambiguous/],
    ['CRON_TZ= @daily', undefined, /time zone "" is unknown/],
    ['CRON_TZ=Mars/Olympus @daily', 'UTC', /time zone "Mars\/Olympus" is unknown/],
    ['TZ=UTC+3 @daily', undefined, /time zone "UTC\+3" is ambiguous/],
    ['CRON_TZ=Asia/Tokyo @daily', 'UTC', /"Asia\/Tokyo" disagrees with the zone option "UTC"/],
  ]) {
    assert.throws(() => new CronSchedule(expression, { zone }), { code: 'ERR_INVALID_CRON', message });
  }
});

test('arguments of the wrong kind are refused', () => {
  const schedule = new CronSchedule('@daily');
  for (const [call, name, message] of [
    [() => new CronSchedule(undefined), 'TypeError', /must be a string.*not undefined/],
    [() => new CronSchedule('@daily', 'Asia/Tokyo'), 'TypeError', /options.*not "Asia\/Tokyo"/],
    [() => new CronSchedule('@daily', { zone: 2 }), 'TypeError', /options.*not {"zone":2}/],
    [() => schedule.next('2025-01-01'), 'TypeError', /after "2025-01-01"/],
    [() => schedule.next(null), 'TypeError', /after null/],
    [() => schedule.nextMillis(new Date()), 'TypeError', /give epoch milliseconds/],
    [() => schedule.next(new Date('nonsense')), 'RangeError', /invalid or out of range/],
    [() => schedule.next(DateTime.fromISO('nonsense')), 'RangeError', /invalid or out of range/],
    [() => schedule.nextMillis(Infinity), 'RangeError', /after Infinity/],
    [() => schedule.take(-1), 'RangeError', /not -1/],
    [() => schedule.take(1.5), 'RangeError', /not 1.5/],
  ]) {
    assert.throws(call, { name, code: 'ERR_INVALID_ARGUMENT', message });
  }
});

test.run();

import { CronSchedule } from 'loopwire/loops';
import { assert, suite } from '../../support/harness.js';

const test = suite('cron syntax');
const START = Date.UTC(2025, 0, 1) - 1;

function slots(expression, count) {
  const schedule = new CronSchedule(expression, { zone: 'UTC' });
  let time = START;
  return Array.from({ length: count }, () => new Date((time = schedule.nextMillis(time))).toISOString());
}

const dates = (expression, count) => slots(expression, count).map((slot) => slot.slice(0, 10));

test('each shorthand means the same as its long form', () => {
  for (const [short, long] of [
    ['0 22-2 * * *', '0 0,1,2,22,23 * * *'],
    ['0 22-3/2 * * *', '0 0,2,22 * * *'],
    ['5/20 * * * *', '5,25,45 * * * *'],
    ['*/60 */24 * * *', '0 0 * * *'],
    ['05 09 * * *', '0 5 9 * * *'],
    ['0 0 30-2 * *', '0 0 1,2,30,31 * *'],
    ['0 0 1 nov-February *', '0 0 1 1,2,11,12 *'],
    ['0 0 1 */5 *', '0 0 1 1,6,11 *'],
    ['0 0 * * FRI-MON', '0 0 * * 0,1,5,6'],
    ['0 0 * * fri-tue/2', '0 0 * * 0,2,5'],
    ['0 0 * * Monday-SUN', '0 0 * * *'],
    ['0 0 * * 0-7', '0 0 * * *'],
    ['0 0 * * 7-2', '0 0 * * 0,1,2'],
    ['0 0 * * 6-7', '0 0 * * 0,6'],
    ['0 0 * * 7-0', '0 0 * * 0'],
    ['0 0 0 ? * wednesday', '0 0 * * 3'],
    ['0 0 0 13 * ?', '0 0 13 * *'],
    ['0 0 0 * * fril', '0 0 * * 5L'],
    ['0 0 0 * * Friday#3', '0 0 * * 5#3'],
    ['0 0 * * 7#1', '0 0 1-7 * */7'],
    ['@yearly', '0 0 1 1 *'],
    ['@annually', '0 0 1 1 *'],
    ['@monthly', '0 0 1 * *'],
    ['@weekly', '0 0 * * 0'],
    ['@DAILY', '0 0 * * *'],
    ['@midnight', '0 0 * * *'],
    ['@hourly', '0 * * * *'],
  ]) {
    assert.deepEqual(slots(short, 40), slots(long, 40), short);
  }
});

test('L, W and # find their days in every shape of month', () => {
  const workday = (date) => date.getUTCDay() % 6 !== 0;
  const fridays = (days) => days.filter((date) => date.getUTCDay() === 5);
  const nearest = (day) => (days) => {
    const distance = (date) => Math.abs(date.getUTCDate() - day);
    return day > days.length ? undefined : days.filter(workday).sort((a, b) => distance(a) - distance(b))[0];
  };
  const months = Array.from({ length: 28 * 12 }, (_, month) =>
    Array.from({ length: 31 }, (_, day) => new Date(Date.UTC(2025, month, day + 1))).filter(
      (date) => date.getUTCMonth() === month % 12,
    ),
  );
  for (const [fields, pick] of [
    ['L * *', (days) => days.at(-1)],
    ['lw * *', (days) => days.findLast(workday)],
    ...[0, 3, 28, 30].map((before) => [`L-${before} * *`, (days) => days.at(-1 - before)]),
    ['L-2W * *', (days) => nearest(days.length - 2)(days)],
    ...[1, 2, 15, 30, 31].map((day) => [`${day}W * *`, nearest(day)]),
    ['* * 5L', (days) => fridays(days).at(-1)],
    ...[1, 3, 5].map((nth) => [`* * 5#${nth}`, (days) => fridays(days)[nth - 1]]),
  ]) {
    const expected = months.flatMap((days) => pick(days)?.toISOString() ?? []);
    assert.deepEqual(slots(`0 0 ${fields}`, expected.length), expected, fields);
  }
  assert.deepEqual(dates('0 0 15,L * *', 3), ['2025-01-15', '2025-01-31', '2025-02-15']);
  assert.deepEqual(dates('0 0 * * 1#1,5L', 3), ['2025-01-06', '2025-01-31', '2025-02-03']);
});

test('either day field may match, unless one starts with a star', () => {
  assert.deepEqual(dates('0 0 1-31/10 * MON', 3), ['2025-01-01', '2025-01-06', '2025-01-11']);
  assert.deepEqual(dates('0 0 */10 * MON', 2), ['2025-03-31', '2025-04-21']);
  assert.deepEqual(dates('0 0 30 2 MON', 1), ['2025-02-03']);
});

test('finds leap days, also across a century that has none', () => {
  assert.deepEqual(dates('0 0 29 2 *', 2), ['2028-02-29', '2032-02-29']);
  assert.deepEqual(dates('0 0 29 2 */7', 4), ['2032-02-29', '2060-02-29', '2088-02-29', '2128-02-29']);
});

test('spacing, quotes and invisible characters make no difference', () => {
  for (const typed of [
    '  0\t9  * *\t\t1-5 ',
    '0\u00a09\u202f* * 1-5',
    '\ufeff0 9 * * 1-5\r\n',
    '0 9 * * 1\u200b-5\r',
    '\ufeff" 0 9 * * 1-5"\r',
    "'0 9 * * 1-5'",
    '`0 9 * * 1-5`',
    '“0 9 * * 1-5”',
  ]) {
    const schedule = new CronSchedule(typed);
    assert.deepEqual([schedule.expression, `${schedule}`], ['0 9 * * 1-5', '0 9 * * 1-5']);
    assert.deepEqual(slots(typed, 6), slots('0 9 * * 1-5', 6));
  }
});

test('anything else throws at construction and names the cause', () => {
  for (const [expression, message] of [
    ['61 * * * *', /minute "61" is out of range; use 0 to 59/],
    ['60 * * * * *', /second "60" is out of range/],
    ['0 9-24 * * *', /hour "24" is out of range/],
    ['0 0 0 * *', /day of month "0" is out of range/],
    ['0 0 32W * *', /day of month "32" is out of range/],
    ['0 0 1 13 *', /month "13" is out of range/],
    ['0 0 * * 8', /day of week "8" is out of range/],
    ['0 0 * * 5#6', /day of week "5#6" is out of range/],
    ['0 0 * * 5#0', /day of week "5#0" is out of range/],
    ['*/0 * * * *', /minute "\*\/0" has a step of 0/],
    ['*/90 * * * *', /minute "\*\/90" has a step of 90; use 1 to 60/],
    ['0 0 30 2 *', /day of month "30" never comes in month "2"$/],
    ['0 0 31W 4,jun ?', /day of month "31W" never comes in month "4,jun"$/],
    ['0 0 */31 * 1#2', /never comes in month "\*" on day of week "1#2"/],
    ['', /it has 0 fields/],
    ['*****', /it has 1 field;/],
    ['* * * *', /it has 4 fields; write five/],
    ['0 0 12 * * ? 2030 1', /it has 8 fields.*seven with the year last/],
    ['0 0 12 * * ? 30', /year "30" is out of range; use 1970 to 2199/],
    ['0 0 12 * * ? 2031-2030', /year "2031-2030" runs backwards/],
    ['0 0 12 29 2 ? 2029-2031', /never comes in month "2" in year "2029-2031"/],
    ['0 5 * * * /usr/bin/backup', /"\/usr\/bin\/backup".*command of a crontab line/],
    ['0 5 * * mon monitor.sh', /"monitor.sh".*command of a crontab line/],
    ['0 5 * * * root backup --all', /"root backup --all" looks like the command/],
    ['@daily backup', /"backup" looks like the command/],
    ['0 5 * * * # nightly', /"# nightly" looks like a comment/],
    ['#0 5 * * *', /it is a comment/],
    ['MAILTO=me 0 5 * * *', /"MAILTO=me" is not a field/],
    [Buffer.from('0 9 * * *', 'utf16le').toString(), /UTF-16/],
    ['@reboot', /"@reboot" is not a schedule; use one of @yearly/],
    ['0, 30 * * * *', /"0," has an empty item/],
    ['0 9 * * 1–5', /day of week "1–5".*plain hyphen/],
    ['0 0 9 * * MON–FRI', /day of week "MON–FRI".*plain hyphen/],
    ['? * * * *', /minute "\?".*whole day field/],
    ['0 0 * * mo', /day of week "mo" is not valid.*SUN to SAT/],
    ['0 0 * * L', /day of week "L" is not valid/],
    ['0 0 * MON *', /month "MON" is not valid.*JAN to DEC/],
    ['0 0 L-31 * *', /day of month "L-31" is out of range/],
    ['0 0 L-29 2 *', /never comes/],
    ['rate(5 minutes)', /use a PeriodicLoop/],
    ['at(2030-01-01T09:00:00)', /use a OneTimeLoop/],
    ...['1.5', '-1', '1-', '1-2-3', '*-5', '*/', '*/2/2', '/5', '1e1', '0x1', '５'].map((minute) => [
      `${minute} * * * *`,
      /minute ".*" is not valid/,
    ]),
    ['\u001b[2J * * * *', /minute "\\u001b\[2J" is not valid/],
    [`${'1,'.repeat(5000)}1 * * * *`, /^.{0,200}over 4096 characters long$/],
  ]) {
    const expected = { name: 'RangeError', code: 'ERR_INVALID_CRON', message };
    assert.throws(() => new CronSchedule(expression), expected, expression);
  }
});

test.run();

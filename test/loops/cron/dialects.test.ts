import { copyFileSync, existsSync, mkdirSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { CronLoop, CronSchedule } from 'loopwire/loops';
import { assert, defer, suite, tempDir } from '../../support/harness.js';
import { collect, started, virtualClock } from '../support.js';
import { inZone } from './reference.js';

const test = suite('cron dialects, years and zones');
const START = Date.UTC(2025, 0, 1) - 1;

const slots = (expression, options, count = 40) =>
  new CronSchedule(expression, { zone: 'UTC', ...options })
    .take(count, START)
    .map((slot) => slot.toUTC().toISO());

/** The process warnings until the test ends. */
function warnings() {
  const given = [];
  const { emitWarning } = process;
  process.emitWarning = (message, { code }) => given.push(`${code} ${message}`);
  defer(() => (process.emitWarning = emitWarning));
  return given;
}

test("each dialect has its tool's fields, weekday numbers and day rule", () => {
  for (const [dialect, expression, unix] of [
    ['quartz', '0 0 9 ? * 2-6', '0 9 * * MON-FRI'],
    ['quartz', '0 15 10 ? * 6L', '15 10 * * FRIL'],
    ['quartz', '0 15 10 ? * 6#3', '15 10 * * FRI#3'],
    ['quartz', '0 0 9 ? * 1,7', '0 9 * * SAT,SUN'],
    ['quartz', '0 0 9 ? * 6-2', '0 9 * * FRI-MON'],
    ['quartz', '0 0 9 ? * 2/2', '0 9 * * MON,WED,FRI'],
    ['quartz', '0 0 9 ? * */2', '0 9 * * SUN,TUE,THU,SAT'],
    ['quartz', '0 0 9 ? * L', '0 9 * * SAT'],
    ['quartz', '0 0 9 ? * MON#1 *', '0 9 * * 1#1'],
    ['quartz', '0 /20 9 L-2 * ?', '*/20 9 L-2 * *'],
    ['quartz', '@weekly', '0 0 * * SUN'],
    ['spring', '0 0 12 1-7 * MON', '0 12 * * MON#1'],
    ['spring', '0 0 9 ? * 1-5', '0 9 * * MON-FRI'],
    ['spring', '0 0 9 * * 0,6', '0 9 * * SAT,SUN'],
    ['spring', '0 0 9 * * */2', '0 9 * * MON,WED,FRI,SUN'],
    ['spring', '0 0 9 * * 5L', '0 9 * * FRIL'],
    ['spring', '0 0 9 * * SUN/2', '0 9 * * SUN'],
    ['spring', '0 0 9 * * 0/2', '0 9 * * SUN,TUE,THU,SAT'],
    ['spring', '0 0 9 * * SUN-FRI/2', '0 9 * * SUN,TUE,THU'],
    ['spring', '0 0 9 * * 7-7', '0 9 * * *'],
    ['spring', '0 0 9 * * SUN-SUN/3', '0 9 * * SUN,WED,SAT'],
    ['spring', '0 0 9 * * 0-SUN', '0 9 * * *'],
    ['spring', '0 0 9 * * SUN#2', '0 9 * * 0#2'],
    ['spring', '0 0 9 * * SUNL', '0 9 * * 0L'],
    ['aws', '0 9 1 MAR/4 ? *', '0 9 1 3,7,11 *'],
    ['aws', '0 9 ? * MON-FRI/2 *', '0 9 * * MON,WED,FRI'],
    ['aws', '0 9 * * ? *', '0 9 * * *'],
    ['aws', '0/30 8-17 ? * 2-6 *', '0,30 8-17 * * MON-FRI'],
    [' AWS ', 'cron(0 9 3W * ? *)', '0 9 3W * *'],
    [undefined, 'cron(15 10 ? * 6L *)', '15 10 * * FRIL'],
    ['unix', '"Cron( 0 9 ? * 3#2 * )"', '0 9 * * TUE#2'],
  ]) {
    assert.deepEqual(slots(expression, { dialect }), slots(unix), `${dialect} ${expression}`);
  }
});

test('a month whose last day is a Sunday has no such W day in Spring, and the Friday before in Quartz', () => {
  for (const [day, after, spring, quartz] of [
    ['31W', '2027-01-10', '2027-03-31', '2027-01-29'],
    ['30W', '2028-04-01', '2028-05-30', '2028-04-28'],
    ['28W', '2027-02-01', '2027-03-29', '2027-02-26'],
    ['LW', '2027-01-10', '2027-01-29', '2027-01-29'],
  ]) {
    const next = (dialect) =>
      new CronSchedule(`0 0 0 ${day} * ?`, { dialect, zone: 'UTC' }).next(new Date(after)).toISODate();
    assert.deepEqual([next('spring'), next('quartz')], [spring, quartz], day);
  }
});

test('AWS is in UTC unless a zone is given', () => {
  inZone('Asia/Tokyo', () => {
    const zoneOf = (expression, options) => new CronSchedule(expression, options).zone;
    assert.equal(zoneOf('cron(0 9 * * ? *)'), 'UTC');
    assert.equal(zoneOf('0 9 * * ? *', { dialect: 'aws' }), 'UTC');
    assert.equal(zoneOf('cron(0 9 * * ? *)', { zone: 'Europe/Berlin' }), 'Europe/Berlin');
    assert.equal(zoneOf('TZ=Europe/Berlin cron(0 9 * * ? *)'), 'Europe/Berlin');
    assert.equal(zoneOf('0 0 9 * * ?', { dialect: 'quartz' }), 'Asia/Tokyo');
  });
});

test('an expression that another tool reads differently keeps its meaning, and warns once', () => {
  const given = warnings();
  for (const [expression, message] of [
    ['0 0 9 ? * 2-6', /1 as Monday, but Quartz takes 1 as Sunday \(dialect: 'quartz'\)/],
    ['0 15 10 ? * 6L', /Quartz/],
    ['0 15 10 ? * 6#3 2030', /Quartz/],
    ['0 0 12 1-7 * MON', /either "1-7" or "MON", but Spring needs both \(dialect: 'spring'\)/],
    ['0 0 12 * * */2', /from Sunday, but Spring counts it from Monday/],
    ['0 0 12 * * SUN/2', /Sunday as the first day of the week, but Spring has it last/],
  ]) {
    const unix = slots(expression, { dialect: 'unix' });
    assert.deepEqual(given, []);
    assert.deepEqual([slots(expression), slots(` ${expression}`)], [unix, unix]);
    assert.equal(given.length, 1, expression);
    assert.match(given[0], /^LOOPWIRE_AMBIGUOUS_CRON .*dialect: 'unix'/);
    assert.match(given.pop(), message);
  }
});

test('crontab lines, and expressions that every tool reads alike, never warn', () => {
  const given = warnings();
  const plain = [
    '0 12 1-7 * MON',
    '0 9 * * 2-6',
    '0 9 * * */2',
    '0 9 ? * 6L',
    '@weekly',
    'cron(0 9 ? * 2 *)',
  ];
  const agreed = ['0 0 9 * * 1-5', '0 0 9 ? * MON-FRI', '0 0 9 ? * FRI#3', '0 0 9 15 * ?', '0 0 9 ? * 0,6'];
  for (const expression of [...plain, ...agreed]) new CronSchedule(expression);
  assert.deepEqual(given, []);
});

test('a refusal names the dialect that would fit, and gives no advice that changes the meaning', () => {
  for (const [expression, dialect, message] of [
    ['0 9 * * ? *', undefined, /month "\?" is not valid in the dialect 'unix'; it fits dialect: 'aws'$/],
    ['0 18 ? * MON-FRI 2030', undefined, /fits dialect: 'aws'$/],
    ['0 /5 * * * ?', undefined, /fits dialect: 'quartz'$/],
    ['0 0 9 ? * L', undefined, /fits dialect: 'quartz'$/],
    ['0 9 * * 1-5', 'quartz', /5 fields in the dialect 'quartz'; it fits dialect: 'unix'$/],
    ['0 0 9 1 * MON', 'quartz', /exactly one .* must be \?.*'unix' or dialect: 'spring'$/],
    ['0 0 9 ? * 0', 'quartz', /day of week "0" is out of range/],
    ['0 0 9 ? * MON/2', 'quartz', /step after a name/],
    ['0 0 9 * * ? 2030', 'spring', /7 fields.*'unix' or dialect: 'quartz'$/],
    ['0 0 9 * * *', 'aws', /exactly one .* must be \?/],
    ['0 9 * * ? soon', 'aws', /year "soon" is not valid/],
    ['cron(0 9 * * *)', undefined, /5 fields; write six \(minute.*year\).*'aws'$/],
  ]) {
    assert.throws(() => new CronSchedule(expression, { dialect }), { code: 'ERR_INVALID_CRON', message });
  }
  for (const dialect of ['cron', 'constructor', null, 1])
    assert.throws(
      () => new CronSchedule('@daily', { dialect }),
      /must be 'unix', 'quartz', 'spring' or 'aws'/,
    );
});

test('a year field limits the slots, however far off it is', () => {
  const years = (field) => slots(`0 0 0 1 1 ? ${field}`).map((slot) => Number(slot.slice(0, 4)));
  assert.deepEqual(years('2024-2026,2199'), [2025, 2026, 2199]);
  assert.deepEqual(years('2030/70'), [2030, 2100, 2170]);
  assert.deepEqual(years('*/100'), [2070, 2170]);
  const schedule = new CronSchedule('59 59 23 31 12 ? 2024', { zone: 'America/New_York' });
  const last = schedule.nextMillis(0);
  assert.equal(last, Date.parse('2025-01-01T04:59:59Z'));
  assert.throws(() => schedule.next(last), {
    code: 'ERR_INVALID_CRON',
    message: /no slot after 2025-01-01T04/,
  });
});

test('a loop whose slots have run out ends cleanly, after its last run or at its start', async () => {
  for (const jitter of [0, '10s']) {
    const clock = virtualClock('2025-12-31T21:30Z');
    const hours = [];
    const note = (_, run) => void hours.push(run.scheduledAt.hour);
    const make = () => new CronLoop(note, 'job', 'cron(0 * * * ? 2025)', { clock, jitter });
    const loop = started(make());
    const states = collect(loop.state$);
    await clock.advance('91m');
    assert.deepEqual(
      [hours, states.slice(-2)],
      [
        [22, 23],
        ['running', 'stopped'],
      ],
    );
    await started(make()).join();
    assert.equal(hours.length, 2);
  }
});

test('an hour field that names every hour follows real time', () => {
  for (const after of ['2027-10-30T22:00Z', '2027-03-27T22:00Z']) {
    const take = (hours) =>
      new CronSchedule(`30 ${hours} * * *`, { zone: 'Europe/Berlin' }).take(8, new Date(after));
    for (const hours of ['0-23', '0-23/1', '0/1', '0-11,12-23'])
      assert.deepEqual(take(hours).map(Number), take('*').map(Number), hours);
    assert.notDeepEqual(take('0-22').map(Number), take('*').map(Number));
  }
});

test('a zone may be an offset, with east as plus', () => {
  for (const [zone, name] of Object.entries({
    '+02:00': 'UTC+2',
    '+0200': 'UTC+2',
    'GMT+2': 'UTC+2',
    'gmt-03:30': 'UTC-3:30',
    '-00:30': 'UTC-0:30',
  })) {
    assert.equal(new CronSchedule('@daily', { zone }).zone, name);
    assert.deepEqual(slots('@daily', { zone }), slots('@daily', { zone: name }));
  }
  assert.throws(() => new CronSchedule('TZ=GMT+2 @daily'), /ambiguous/);
  assert.throws(() => new CronSchedule('@daily', { zone: '+25:00' }), /unknown/);
});

const BERLIN = '/usr/share/zoneinfo/Europe/Berlin';
const july = (variable) =>
  inZone(variable, () => new CronSchedule('0 6 * * *').next(Date.UTC(2027, 6, 1)).toUTC().hour);

(existsSync(BERLIN) ? test : test.skip)('a TZ variable that is a path gives its zone, or a warning', () => {
  const given = warnings();
  const [link, copy] = ['link', 'copy'].map((name) => join(tempDir(), name));
  symlinkSync(BERLIN, link);
  assert.deepEqual([[`:${link}`, BERLIN].map(july), given], [[4, 4], []]);
  const mounted = join(tempDir(), 'zoneinfo', 'UTC');
  mkdirSync(dirname(mounted));
  for (const file of [copy, mounted]) {
    copyFileSync(BERLIN, file);
    july(`:${file}`);
    assert.match(given.pop(), /^LOOPWIRE_UNKNOWN_ZONE .*the zone option/);
  }
});

test('a TZ rule with daylight saving warns once, and a name or a fixed rule does not', () => {
  const given = warnings();
  assert.deepEqual(
    ['Europe/Berlin', ':Asia/Tokyo', 'JST-9', 'UTC0', 'GMT+3', ''].map(july),
    [4, 21, 21, 6, 9, 6],
  );
  inZone('EET-2EEST,M3.5.0/3,M10.5.0/4', () => new CronSchedule('@daily', { zone: 'Europe/Athens' }));
  assert.deepEqual(given, []);
  for (let count = 0; count < 2; count++) july('CET-1CEST,M3.5.0,M10.5.0/3');
  assert.equal(given.length, 1);
  assert.match(given[0], /TZ="CET-1CEST.*the zone option/);
});

test.run();

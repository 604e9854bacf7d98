import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { CronExpressionParser } from 'cron-parser';
import { Cron } from 'croner';
import { CronSchedule } from 'loopwire/loops';
import { assert, root, suite } from '../../support/harness.js';
import { changesIn, inZone, randomField, seeded, walk } from './reference.js';

const test = suite('CronSchedule against other sources');
const SEED = Number(process.env.SEED ?? 1);
const HOUR = 3_600_000;
const ANY = { text: '*', has: () => true };
const iso = (time) => new Date(+time).toISOString().replace('.000', '');

for (const system of ['UTC', 'Australia/Sydney']) {
  test(`gives the recorded slots with the process in ${system}`, () => {
    const cases = JSON.parse(readFileSync(join(root, 'test/loops/cron/cases.json'), 'utf8'));
    assert.ok(cases.length > 100);
    inZone(system, () => {
      for (const { expression, zone, after, next } of cases) {
        const slots = new CronSchedule(expression, { zone }).take(next.length, new Date(after));
        assert.deepEqual(slots.map(iso), next, `${expression} in ${zone} after ${after}`);
      }
    });
  });
}

function compareWithWalk(fields, zone, from, to, random) {
  const schedule = new CronSchedule(fields.map((field) => field.text).join(' '), { zone });
  const expected = walk(fields, from, to);
  const label = `${schedule} in ${zone} after ${iso(from)}`;
  const actual = [];
  for (let time = schedule.nextMillis(from); time <= to; time = schedule.nextMillis(time)) {
    actual.push({ time, shifted: schedule.isShifted(time) });
  }
  assert.deepEqual(actual, expected, label);
  // The answer must not depend on having come from the slot before.
  for (let probe = 0; probe < 20; probe++) {
    const after = random(from, to);
    const slot = expected.find(({ time }) => time > after);
    if (slot) assert.equal(schedule.nextMillis(after), slot.time, `${label}, from ${after}`);
  }
  return expected;
}

const ZONES = [
  ['America/New_York', 2024, 2026],
  ['Europe/Berlin', 2024, 2026],
  ['Europe/Dublin', 2024, 2026],
  ['Australia/Lord_Howe', 2023, 2025], // 30 minutes
  ['Pacific/Chatham', 2023, 2025], // at 02:45
  ['America/Sao_Paulo', 2016, 2019], // at midnight
  ['America/Havana', 2022, 2024],
  ['America/St_Johns', 2005, 2007], // at 00:01, back into the day before
  ['Antarctica/Troll', 2022, 2024], // 2 hours
  ['Antarctica/Casey', 2018, 2023], // exactly 3 hours
  ['Antarctica/Vostok', 1994, 1994], // 7 hours
  ['Pacific/Apia', 2011, 2011], // a day skipped
  ['Pacific/Kwajalein', 1969, 1969], // 23 hours repeated
  ['Africa/Casablanca', 2012, 2014], // four changes a year
  ['Africa/Cairo', 2010, 2010], // 21 days apart
  ['America/Recife', 2000, 2000], // 7 days apart
  ['Asia/Kathmandu', 1985, 1986], // 15 minutes
  ['Asia/Pyongyang', 2015, 2018],
];

test('agrees with a walk of real minutes around clock changes', () => {
  const random = seeded(SEED);
  let shifted = 0;
  const everyZone = Intl.supportedValuesOf('timeZone').map((zone) => [zone, 1980, 2040]);
  for (const [zone, firstYear, lastYear] of process.env.ALL_ZONES ? everyZone : ZONES) {
    inZone(zone, () => {
      const changes = changesIn(firstYear, lastYear);
      assert.ok(changes.length > 0 || process.env.ALL_ZONES, `${zone} has changes`);
      for (let round = 0; round < 40 && changes.length > 0; round++) {
        const change = changes[random(0, changes.length - 1)];
        const near = [-1, 0, 1, 23].map((hours) => (new Date(change).getHours() + hours + 23) % 24);
        const fields = [
          randomField(random, 0, 59, [0, 30, 59]),
          randomField(random, 0, 23, near),
          random(0, 3) ? ANY : randomField(random, 1, 31, [new Date(change).getDate()]),
          ANY,
          random(0, 3) ? ANY : randomField(random, 0, 6, [new Date(change).getDay()]),
        ];
        const from = change - random(0, random(0, 1) ? 3 * HOUR : 30 * HOUR);
        const slots = compareWithWalk(fields, zone, from, change + 26 * HOUR, random);
        shifted += slots.filter((slot) => slot.shifted).length;
      }
    });
  }
  assert.ok(shifted > 5, 'skipped times were among the cases');
});

test('agrees with a walk of real minutes when slots are months and several changes apart', () => {
  const random = seeded(SEED);
  const only = (value) => ({ text: `${value}`, has: (n) => n === value });
  for (const [zone, firstYear, lastYear] of ZONES) {
    inZone(zone, () => {
      const changes = changesIn(firstYear, lastYear);
      const change = changes[random(0, changes.length - 1)];
      const date = new Date(change - HOUR);
      const fields = [
        randomField(random, 0, 59),
        randomField(random, 0, 23, [date.getHours(), (date.getHours() + 1) % 24]),
        only(date.getDate()),
        only(date.getMonth() + 1),
        ANY,
      ];
      compareWithWalk(fields, zone, change - random(40, 100) * 24 * HOUR, change + 48 * HOUR, random);
    });
  }
});

test('agrees with croner and cron-parser where the rules are the same', () => {
  const random = seeded(SEED);
  // They differ on wrapping ranges, on two day fields of which one is a step from *, and in changed hours.
  const field = (min, max) => {
    const { text } = randomField(random, min, max);
    const [, a, b] = /^(\d+)[-,](\d+)/.exec(text) ?? [];
    return Number(a) >= Number(b) ? a : text;
  };
  const days = [
    () => `${field(1, 28)} ${field(1, 12)} *`,
    () => `* ${field(1, 12)} ${field(0, 6)}`,
    () => `${random(1, 28)} * ${random(0, 6)}`,
    () => `L ${field(1, 12)} *`,
    () => `* * ${random(0, 6)}L`,
    () => `* * ${random(0, 6)}#${random(1, 4)}`,
  ];
  for (let round = 0; round < 180; round++) {
    const zone = ['UTC', 'Asia/Kathmandu', 'America/New_York', 'Europe/Berlin'][random(0, 3)];
    const hour = /^(UTC|Asia)/.test(zone) ? field(0, 23) : random(5, 23);
    const seconds = random(0, 2) ? '' : `${field(0, 59)} `;
    const expression = `${seconds}${field(0, 59)} ${hour} ${days[round % days.length]()}`;
    const after = new Date(random(Date.UTC(2020, 0) / 1000, Date.UTC(2030, 0) / 1000) * 1000);
    const ours = new CronSchedule(expression, { zone, dialect: 'unix' }).take(4, after).map(iso);
    const label = `${expression} in ${zone} after ${iso(after)}`;
    const parser = CronExpressionParser.parse(expression, { currentDate: after, tz: zone });
    assert.deepEqual(
      ours,
      parser.take(4).map((slot) => iso(slot.getTime())),
      `cron-parser: ${label}`,
    );
    assert.deepEqual(
      ours,
      new Cron(expression, { timezone: zone }).nextRuns(4, after).map(iso),
      `croner: ${label}`,
    );
  }
});

test.run();

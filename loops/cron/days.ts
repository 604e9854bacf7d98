import { show } from '../support/errors.js';
import type { DialectRules } from './dialects.js';
import { DAY, type Fail, type Field, itemsOf, valueOf, valuesOf } from './fields.js';

/**
 * The days that match in a month of `length` days whose first falls on `firstWeekday` (0 is Sunday),
 * as a mask in which bit 0 is the first. Nothing else about a month matters to the day fields.
 */
export type DayRule = (length: number, firstWeekday: number) => number;

/** @internal Both day fields as one rule, joined as the dialect says. */
export function parseDays(dayText: string, weekdayText: string, dialect: DialectRules, fail: Fail): DayRule {
  const [day, weekday] = [dayText === '?' ? '*' : dayText, weekdayText === '?' ? '*' : weekdayText];
  const days = anyOf(itemsOf(day, DAY, fail).map((item) => dayRule(item, dialect, fail)));
  const weekdays = anyOf(
    itemsOf(weekday, dialect.weekday, fail).map((item) => weekdayRule(item, dialect.weekday, fail)),
  );
  if (dialect.dayRule === 'one' && (dayText === '?') === (weekdayText === '?')) {
    fail(`exactly one of day of month ${show(dayText)} and day of week ${show(weekdayText)} must be ?`);
  }
  return dialect.dayRule !== 'either' || day.startsWith('*') || weekday.startsWith('*')
    ? (length, first) => days(length, first) & weekdays(length, first)
    : anyOf([days, weekdays]);
}

function anyOf(rules: DayRule[]): DayRule {
  return (length, first) =>
    rules.reduce((mask, rule) => mask | rule(length, first), 0) & (-1 >>> (32 - length));
}

function dayRule(item: string, dialect: DialectRules, fail: Fail): DayRule {
  const [isFromEnd, daysBefore = 0, isWorkday] = /^L(?:-(\d+))?(W)?$/i.exec(item) ?? [];
  if (isFromEnd) {
    if (Number(daysBefore) > 30)
      fail(`${DAY.label} ${show(item)} is out of range; use up to 30 after the L-`);
    return (length, first) => {
      const day = length - Number(daysBefore);
      return day < 1 ? 0 : bit(isWorkday ? nearestWorkday(day, length, first) : day);
    };
  }
  if (/^\d+W$/i.test(item)) {
    const day = valueOf(item.slice(0, -1), DAY, fail);
    return (length, first) => {
      const isFinalSunday = day === length && weekdayOf(day, first) === 0;
      const isSkipped = day > length || (isFinalSunday && dialect.skipsFinalSunday);
      return isSkipped ? 0 : bit(nearestWorkday(day, length, first));
    };
  }
  const mask = valuesOf(item, DAY, fail).reduce((days, day) => days | bit(day), 0);
  return () => mask;
}

function weekdayRule(item: string, field: Field, fail: Fail): DayRule {
  const [, name, nth] = /^(\d+|[a-z]{3}|[a-z]+day)(?:L|#(\d+))$/i.exec(item) ?? [];
  if (name === undefined) {
    const weekdays = valuesOf(item, field, fail).map((value) => value - field.min);
    return (_, first) =>
      weekdays.reduce((mask, weekday) => mask | (WEEKLY << (firstOn(weekday, first) - 1)), 0);
  }
  const weekday = valueOf(name, field, fail) - field.min;
  if (nth === undefined) return (length, first) => bit(length - ((length - firstOn(weekday, first)) % 7));
  const weeks = Number(nth) - 1;
  if (weeks < 0 || weeks > 4) fail(`${field.label} ${show(item)} is out of range; use 1 to 5 after the #`);
  return (length, first) => {
    const day = firstOn(weekday, first) + 7 * weeks;
    return day > length ? 0 : bit(day);
  };
}

/** Days 1, 8, 15, 22 and 29. */
const WEEKLY = 0x10204081;

function bit(day: number): number {
  return 1 << (day - 1);
}

/** The month's first day that falls on `weekday`. */
function firstOn(weekday: number, firstWeekday: number): number {
  return 1 + ((weekday - firstWeekday + 7) % 7);
}

function weekdayOf(day: number, firstWeekday: number): number {
  return (firstWeekday + day - 1) % 7;
}

/** The Monday to Friday nearest to `day` within its month. */
function nearestWorkday(day: number, length: number, firstWeekday: number): number {
  const weekday = weekdayOf(day, firstWeekday);
  if (weekday === 6) return day === 1 ? 3 : day - 1;
  if (weekday === 0) return day === length ? day - 2 : day + 1;
  return day;
}

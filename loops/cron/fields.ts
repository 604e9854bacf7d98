import { show } from '../support/errors.js';

/** One position in a cron expression. */
export interface Field {
  readonly label: string;
  readonly min: number;
  readonly max: number;
  /** How many distinct values there are: one fewer than `min` to `max` for weekdays, where 7 is 0. */
  readonly size: number;
  /**
   * Spring's week, which ends on Sunday: `*` starts at 1, and the name of Sunday is 7. Only at the start of a range
   * is 7 taken for 0, so `SUN-SUN` is the whole week, and `SUN/2` is Sunday alone.
   */
  readonly startsOnMonday?: boolean;
  /** The full names of the values, from `min` on. */
  readonly names?: readonly string[];
  /** What else the field takes, for error messages. */
  readonly also?: string;
}

/** Reports why an expression is refused. */
export type Fail = (why: string) => never;

export const SECOND: Field = { label: 'second', min: 0, max: 59, size: 60 };
export const MINUTE: Field = { label: 'minute', min: 0, max: 59, size: 60 };
export const HOUR: Field = { label: 'hour', min: 0, max: 23, size: 24 };
export const DAY: Field = {
  label: 'day of month',
  min: 1,
  max: 31,
  size: 31,
  also: 'L, LW, or the like of L-3 and 15W',
};
export const MONTH: Field = {
  label: 'month',
  min: 1,
  max: 12,
  size: 12,
  names: 'JANUARY FEBRUARY MARCH APRIL MAY JUNE JULY AUGUST SEPTEMBER OCTOBER NOVEMBER DECEMBER'.split(' '),
  also: 'a name from JAN to DEC',
};
export const WEEKDAY: Field = {
  label: 'day of week',
  min: 0,
  max: 7,
  size: 7,
  names: 'SUNDAY MONDAY TUESDAY WEDNESDAY THURSDAY FRIDAY SATURDAY'.split(' '),
  also: 'a name from SUN to SAT, or the like of 5L and 5#3',
};

export const YEAR: Field = { label: 'year', min: 1970, max: 2199, size: 230 };

/** The items of a comma-separated field. */
export function itemsOf(text: string, field: Field, fail: Fail): string[] {
  const items = text.split(',');
  if (items.includes('')) {
    fail(`${field.label} ${show(text)} has an empty item; write lists with no spaces, as in 1,2`);
  }
  return items;
}

/** The value of one number or name. */
export function valueOf(text: string, field: Field, fail: Fail): number {
  const { label, min, max, names, also } = field;
  if (/^\d+$/.test(text)) {
    const value = Number(text);
    if (value >= min && value <= max) return value;
    fail(`${label} ${show(text)} is out of range; use ${min} to ${max}`);
  }
  const upper = text.toUpperCase();
  const index = names?.findIndex((name) => upper === name || upper === name.slice(0, 3)) ?? -1;
  if (index === 0 && field.startsOnMonday) return max;
  return index >= 0
    ? min + index
    : fail(
        `${label} ${show(text)} is not valid; use a number from ${min} to ${max}${also ? `, ${also}` : ''}`,
      );
}

/** The values of one item: `*`, a value or a range, with an optional step. A range may wrap. */
export function valuesOf(item: string, field: Field, fail: Fail): number[] {
  const { label, min, max, size } = field;
  const [, from, to, stepText] =
    /^(?:\*|(\w+)(?:-(\w+))?)(?:\/(\d+))?$/.exec(item) ?? malformed(item, field, fail);
  const step = Number(stepText ?? 1);
  if (step < 1 || step > size) {
    const hint = step > size ? ', since a step starts again with each round of its field' : '';
    fail(`${label} ${show(item)} has a step of ${step}; use 1 to ${size}${hint}`);
  }
  const start = field.startsOnMonday ? 1 : min;
  let first = from === undefined ? start : valueOf(from, field, fail);
  if (field.startsOnMonday && first === max && to !== undefined) first = min;
  let last = from === undefined || stepText !== undefined ? max : first;
  if (to !== undefined) last = valueOf(to, field, fail);
  if (last < first && field === YEAR)
    fail(`${label} ${show(item)} runs backwards; put the earlier year first`);
  if (last < first) last += size;

  const values = [];
  for (let value = first; value <= last; value += step) values.push(min + ((value - min) % size));
  return values;
}

/** The values of a field that takes nothing but lists, ranges and steps. */
export function parseField(text: string, field: Field, fail: Fail): number[] {
  const values = [];
  for (const item of itemsOf(text, field, fail)) values.push(...valuesOf(item, field, fail));
  return values;
}

function malformed(item: string, { label }: Field, fail: Fail): never {
  let remedy = 'write *, a value, a range such as 1-5, or a step such as */2';
  if (item.includes('?')) remedy = '? stands only for a whole day field, so use *';
  if (/[\u2010-\u2015\u2212]/.test(item)) remedy = 'write ranges with a plain hyphen (-)';
  return fail(`${label} ${show(item)} is not valid; ${remedy}`);
}

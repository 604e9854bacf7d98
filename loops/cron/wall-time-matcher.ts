import type { DayRule } from './days.js';

/** A day in seconds, which is the unit of all times in the search. */
export const ONE_DAY = 86_400;

const NONE = 255;
const MONTH_LENGTHS = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];

/** The values that each field allows. */
export interface FieldValues {
  readonly seconds: readonly number[];
  readonly minutes: readonly number[];
  readonly hours: readonly number[];
  readonly days: DayRule;
  readonly months: readonly number[];
  /** `undefined` for every year. */
  readonly years: readonly number[] | undefined;
}

/** Finds matching wall-clock times, counted in seconds since 1970 as if clocks never changed. */
export class WallTimeMatcher {
  /** The last year that can match, or Infinity. */
  readonly lastYear: number;
  readonly #seconds: Uint8Array;
  readonly #minutes: Uint8Array;
  readonly #hours: Uint8Array;
  readonly #days: DayRule;
  /** Bit 0 is January. */
  readonly #months: number;
  readonly #years: ReadonlySet<number> | undefined;
  /** The day rule's answer for each of the 28 pairs of a month's length and first weekday, or -1 until it is needed. */
  readonly #masks = new Array<number>(28).fill(-1);
  /** The last search for a day, whose answer holds for every day up to it. */
  #searchedFrom = 1;
  #foundDay = 0;

  constructor({ seconds, minutes, hours, days, months, years }: FieldValues) {
    this.#seconds = successors(seconds, 60);
    this.#minutes = successors(minutes, 60);
    this.#hours = successors(hours, 24);
    this.#days = days;
    this.#months = months.reduce((mask, month) => mask | (1 << (month - 1)), 0);
    this.#years = years && new Set(years);
    this.lastYear = this.#years ? Math.max(...this.#years) : Infinity;
  }

  /** Whether no date ever matches. */
  isEmpty(): boolean {
    if (this.#years) return this.#nextDay(0) === Infinity;
    // Every month starts on every weekday in some year, leap or not.
    for (let month = 0; month < 12; month++) {
      for (let weekday = 0; weekday < 7; weekday++) {
        if (this.#daysIn(month, 2000, weekday) || this.#daysIn(month, 2001, weekday)) return false;
      }
    }
    return true;
  }

  /** Whether the day fields of both give the same days in every month. */
  hasSameDays(other: WallTimeMatcher): boolean {
    return this.#masks.every((_, shape) => {
      const [length, firstWeekday] = [28 + Math.floor(shape / 7), shape % 7];
      return this.#days(length, firstWeekday) === other.#days(length, firstWeekday);
    });
  }

  /** The first match at or after `wall`, or Infinity if the years have run out. It must not be called if `isEmpty()`. */
  next(wall: number): number {
    const today = Math.floor(wall / ONE_DAY) | 0;
    const time = this.#nextTime((wall - today * ONE_DAY) | 0);
    const from = time < 0 ? today + 1 : today;
    if (from < this.#searchedFrom || from > this.#foundDay) {
      this.#searchedFrom = from;
      this.#foundDay = this.#nextDay(from);
    }
    const day = this.#foundDay;
    return day * ONE_DAY + (day === today ? time : this.#nextTime(0));
  }

  /** The first matching second of a day at or after `time`, or -1. */
  #nextTime(time: number): number {
    const hour = (time / 3600) | 0;
    if (this.#hours[hour] === hour) {
      const minute = ((time / 60) | 0) % 60;
      const second = this.#seconds[time % 60]!;
      if (this.#minutes[minute] === minute && second !== NONE) return hour * 3600 + minute * 60 + second;
      const laterMinute = this.#minutes[minute + 1]!;
      if (laterMinute !== NONE) return hour * 3600 + laterMinute * 60 + this.#seconds[0]!;
    }
    const laterHour = this.#hours[hour + 1]!;
    return laterHour === NONE ? -1 : laterHour * 3600 + this.#minutes[0]! * 60 + this.#seconds[0]!;
  }

  /** The first matching day at or after `from`, both in days since 1970. */
  #nextDay(from: number): number {
    let year = 1970 + Math.floor(from / 365.2425) + 1;
    while (startOfYear(year) > from) year--;
    let start = startOfYear(year);
    for (let month = 0; ; month++) {
      if (month === 12) {
        month = 0;
        year++;
      }
      if (year > this.lastYear) return Infinity;
      const end = start + lengthOf(month, year);
      if (end > from && this.#years?.has(year) !== false) {
        // 1 January 1970 was a Thursday.
        const days = this.#daysIn(month, year, ((start % 7) + 11) % 7) & (-1 << Math.max(from - start, 0));
        if (days !== 0) return start + 31 - Math.clz32(days & -days);
      }
      start = end;
    }
  }

  #daysIn(month: number, year: number, firstWeekday: number): number {
    if ((this.#months & (1 << month)) === 0) return 0;
    const length = lengthOf(month, year);
    const shape = (length - 28) * 7 + firstWeekday;
    const known = this.#masks[shape]!;
    return known >= 0 ? known : (this.#masks[shape] = this.#days(length, firstWeekday));
  }
}

/** For each number from 0 to `size`, the least of `values` that is not below it, or NONE. */
function successors(values: readonly number[], size: number): Uint8Array {
  const table = new Uint8Array(size + 1).fill(NONE);
  for (const value of values) table[value] = value;
  for (let index = size - 1; index >= 0; index--) table[index] = Math.min(table[index]!, table[index + 1]!);
  return table;
}

function lengthOf(month: number, year: number): number {
  return month === 1 && year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0) ? 29 : MONTH_LENGTHS[month]!;
}

/** 1 January, in days since 1970. */
function startOfYear(year: number): number {
  const past = year - 1;
  return (past * 365 + Math.floor(past / 4) - Math.floor(past / 100) + Math.floor(past / 400) - 719_162) | 0;
}

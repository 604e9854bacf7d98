import { DateTime } from 'luxon';
import { invalidArgument, invalidValue, show } from '../support/errors.js';
import { requireOptions } from '../support/options.js';
import { type WallTimeMatcher, ONE_DAY } from './wall-time-matcher.js';
import type { Fail } from './fields.js';
import type { OffsetPeriod } from './offsets.js';
import { invalidCron, parseCron } from './parse.js';
import { type CronZone, zoneNamed } from './zones.js';

/** Debian cron takes a change of this size or more for a correction, and simply follows the new time. */
const LARGE_CHANGE = 3 * 3600;
/** The rarest date, 29 February on a given weekday, comes at least every 40 years. */
const SEARCH_YEARS = 100;
/** A little inside the range of a Date, to leave room for the search. */
const MAX_MILLIS = 8.6e15;

/**
 * The times, called slots, that a cron expression names in a time zone. The rules are Debian cron's:
 *
 * - If both day fields are restricted, either may match. If one starts with `*`, both must.
 * - When clocks change by under 3 hours, a time that is skipped has one slot at the change, and a time that is
 *   repeated has a slot only the first time. If the minute or hour field starts with `*`, slots follow real time.
 */
export class CronSchedule {
  /** The expression as given, with single spaces and no quotes around it. */
  readonly expression: string;
  /** The time zone's name, or `system` where the system's zone has none. */
  readonly zone: string;
  readonly #zone: CronZone;
  readonly #matcher: WallTimeMatcher;
  readonly #fixedTime: boolean;

  /**
   * Takes five fields, six with seconds first, or a nickname such as `@daily`, after an optional `CRON_TZ=zone`.
   * `zone` is an IANA name or a fixed offset such as `UTC+2`, by default the system's zone at this moment.
   * Throws a `RangeError` with the code `ERR_INVALID_CRON` for a bad field, an unknown zone or a date that
   * never comes.
   */
  constructor(expression: string, options: { zone?: string | undefined } = {}) {
    if (typeof expression !== 'string') {
      throw invalidArgument(
        `A cron expression must be a string such as "0 9 * * *", not ${show(expression)}`,
      );
    }
    if (typeof options !== 'object' || options === null || typeof (options.zone ?? '') !== 'string') {
      throw invalidArgument(
        `A schedule's options must be like { zone: "Europe/Berlin" }, not ${show(options)}`,
      );
    }
    requireOptions(options, 'A CronSchedule', ['zone']);
    const { text, zone, matcher, fixedTime } = parseCron(expression);
    this.#zone = chooseZone(zone, options.zone?.trim(), (why) => {
      throw invalidCron(text, why);
    });
    this.#matcher = matcher;
    this.#fixedTime = fixedTime;
    this.expression = text;
    this.zone = this.#zone.name;
  }

  /** The first slot strictly after `after` (by default now), in the schedule's zone. */
  next(after: Date | DateTime | number = Date.now()): DateTime {
    return DateTime.fromMillis(this.nextMillis(millisOf(after)), { zone: this.#zone.luxon });
  }

  /**
   * As `next`, in epoch milliseconds and many times faster. Both throw `ERR_INVALID_CRON` if clock changes skip
   * every time that the expression names.
   */
  nextMillis(epochMs: number): number {
    if (typeof epochMs !== 'number' || !(Math.abs(epochMs) <= MAX_MILLIS)) throw invalidTime(epochMs);
    let time = Math.floor(Math.floor(epochMs) / 1000) + 1;
    const limit = time + SEARCH_YEARS * 366 * ONE_DAY;
    while (time < limit) {
      const period = this.#zone.offsets.at(time);
      const { start, end, offset, change } = period;
      if (time === start && this.#skipsSlot(period)) return time * 1000;
      const from = change < 0 && this.#adjustsTo(change) ? Math.max(time, start - change) : time;
      const slot = this.#matcher.next(from + offset) - offset;
      if (slot < end) return slot * 1000;
      // No change exceeds a day, so offsets matter only near here (clocks may go back) and near the match.
      time = end - from > 2 * ONE_DAY ? Math.max(end, slot - 2 * ONE_DAY) : end;
    }
    throw invalidCron(
      this.expression,
      `it has no slot in the next ${SEARCH_YEARS} years, as clock changes in ${this.zone} skip all its times`,
    );
  }

  /** The first `count` slots strictly after `after` (by default now), in order. */
  take(count: number, after: Date | DateTime | number = Date.now()): DateTime[] {
    if (!Number.isSafeInteger(count) || count < 0) {
      throw invalidValue(`The count of slots must be a whole number from 0 up, not ${show(count)}`);
    }
    let last: DateTime | number = millisOf(after);
    return Array.from({ length: count }, () => (last = this.next(last)));
  }

  /**
   * Whether there is a slot at this time only because a clock change skipped its proper time.
   * @internal
   */
  isShifted(epochMs: number): boolean {
    const time = millisOf(epochMs) / 1000;
    const period = this.#zone.offsets.at(time);
    const wall = time + period.offset;
    return time === period.start && this.#skipsSlot(period) && this.#matcher.next(wall) !== wall;
  }

  /** The expression. */
  toString(): string {
    return this.expression;
  }

  #adjustsTo(change: number): boolean {
    return this.#fixedTime && Math.abs(change) < LARGE_CHANGE;
  }

  /** Whether the change that starts a period skips a time that has to be made up. */
  #skipsSlot({ start, offset, change }: OffsetPeriod): boolean {
    const wall = start + offset;
    return change > 0 && this.#adjustsTo(change) && this.#matcher.next(wall - change) < wall;
  }
}

function chooseZone(prefix: string | undefined, option: string | undefined, fail: Fail): CronZone {
  if (prefix !== undefined && /^UTC[+-]/i.test(prefix)) {
    fail(`time zone ${show(prefix)} is ambiguous, as crontabs turn its sign round; use an IANA name`);
  }
  const zone = zoneNamed(option ?? prefix ?? 'system', fail);
  if (prefix !== undefined && zoneNamed(prefix, fail).id !== zone.id) {
    fail(`its time zone ${show(prefix)} disagrees with the zone option ${show(option)}; give only one`);
  }
  return zone;
}

function millisOf(time: Date | DateTime | number): number {
  const isDate = Object.prototype.toString.call(time) === '[object Date]';
  const millis = isDate || DateTime.isDateTime(time) ? time.valueOf() : time;
  if (typeof millis !== 'number' || !(Math.abs(millis) <= MAX_MILLIS)) throw invalidTime(millis);
  return millis;
}

function invalidTime(time: unknown): Error {
  return typeof time === 'number'
    ? invalidValue(`Cannot find a slot after ${time}: the time is invalid or out of range`)
    : invalidArgument(
        `Cannot find a slot after ${show(time)}: give epoch milliseconds, or to next() and take() a Date or DateTime`,
      );
}

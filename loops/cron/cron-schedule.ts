import { DateTime } from 'luxon';
import { invalidArgument, invalidValue, show } from '../support/errors.js';
import { requireOptions } from '../support/options.js';
import { type WallTimeMatcher, ONE_DAY } from './wall-time-matcher.js';
import { warnIfAmbiguous } from './ambiguity.js';
import { type CronDialect, toDialect } from './dialects.js';
import type { Fail } from './fields.js';
import type { OffsetPeriod } from './offsets.js';
import { invalidCron, readCron, splitCron } from './parse.js';
import { type CronZone, zoneNamed } from './zones.js';

/** Debian cron takes a change of this size or more for a correction, and simply follows the new time. */
const LARGE_CHANGE = 3 * 3600;
/** The rarest date, 29 February on a given weekday, comes at least every 40 years. */
const SEARCH_YEARS = 100;
/** A little inside the range of a Date, to leave room for the search. */
const MAX_MILLIS = 8.6e15;

/** The options of `CronSchedule`, and of a `CronLoop`'s schedule. */
export interface CronScheduleOptions {
  /**
   * An IANA zone such as `'Europe/Berlin'`, or a fixed offset such as `'+02:00'`. Default: the system's, or UTC for
   * AWS. `UTC+2` and `GMT+2` mean `+02:00` here, and are refused in a `CRON_TZ=` prefix, since crontabs read them with
   * the opposite sign. A prefix must agree with this option. If `TZ` is a path, the system's zone is the one that it
   * links to.
   */
  readonly zone?: string | undefined;
  /**
   * The tool that the expression was written for. Default: `'unix'`. Text wrapped in `cron(...)` is always AWS's. Give
   * `'unix'` to silence the warning about an ambiguous expression. In `'quartz'` and `'aws'`, a step needs no `*`
   * before it, and `L` alone as the day of the week is Saturday. Every dialect follows loopwire's rules for daylight
   * saving, which may differ from its tool's.
   */
  readonly dialect?: CronDialect | undefined;
}

/**
 * The times, called slots, that a cron expression names in a time zone. The default rules are Debian cron's:
 *
 * - If both day fields are restricted, either may match. If one starts with `*`, both must.
 * - When clocks change by under 3 hours, a time that is skipped has one slot at the change, and a time that is
 *   repeated has a slot only the first time. If the minute or hour field starts with `*`, or every hour is named,
 *   slots follow real time.
 *
 * @example
 * ```ts
 * import { CronSchedule } from 'loopwire';
 *
 * const schedule = new CronSchedule('0 18 LW * *', { zone: 'America/New_York' });
 * for (const slot of schedule.take(3)) console.log(slot.toISO());
 * ```
 */
export class CronSchedule {
  /** The expression as given, with single spaces and no quotes around it. */
  readonly expression: string;
  /** The time zone's name, or `system` where the system's zone has none. */
  readonly zone: string;
  /** The dialect in which the expression was read. */
  readonly dialect: CronDialect;
  readonly #zone: CronZone;
  readonly #matcher: WallTimeMatcher;
  readonly #fixedTime: boolean;

  /**
   * Takes five fields, six with seconds first, seven with the year last, or a nickname such as `@daily`, after an
   * optional `CRON_TZ=zone`. Throws a `RangeError` with the code `ERR_INVALID_CRON` for a bad field, an unknown
   * zone or a date that never comes. Without a `dialect`, it warns once if another tool would find other slots.
   */
  constructor(expression: string, options: CronScheduleOptions = {}) {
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
    requireOptions(options, 'A CronSchedule', ['zone', 'dialect']);
    const parts = splitCron(expression);
    const asked = toDialect(options.dialect);
    const dialect = parts.isWrapped ? 'aws' : asked;
    const reading = readCron(parts, dialect ?? 'unix');
    const zone = options.zone?.trim() ?? parts.zone ?? (dialect === 'aws' ? 'UTC' : 'system');
    this.#zone = chooseZone(zone, parts.zone, (why) => {
      throw invalidCron(parts.text, why);
    });
    this.#matcher = reading.matcher;
    this.#fixedTime = reading.fixedTime;
    this.expression = parts.text;
    this.zone = this.#zone.name;
    this.dialect = dialect ?? 'unix';
    if (dialect === undefined) warnIfAmbiguous(parts, reading);
  }

  /** The first slot strictly after `after` (by default now), in the schedule's zone. */
  next(after: Date | DateTime | number = Date.now()): DateTime {
    return DateTime.fromMillis(this.nextMillis(millisOf(after)), { zone: this.#zone.luxon });
  }

  /**
   * As `next`, in epoch milliseconds and many times faster. Both throw `ERR_INVALID_CRON` if the expression's
   * years have run out, or if clock changes skip every time that it names.
   */
  nextMillis(epochMs: number): number {
    const slot = this.slotAfter(epochMs);
    if (slot < Infinity) return slot;
    throw invalidCron(this.expression, `it has no slot after ${new Date(epochMs).toISOString()}`);
  }

  /**
   * As `nextMillis`, but gives Infinity once the expression's years have run out.
   * @internal
   */
  slotAfter(epochMs: number): number {
    if (typeof epochMs !== 'number' || !(Math.abs(epochMs) <= MAX_MILLIS)) throw invalidTime(epochMs);
    let time = Math.floor(Math.floor(epochMs) / 1000) + 1;
    const hasLastYear = this.#matcher.lastYear < Infinity;
    const limit = hasLastYear ? Infinity : time + SEARCH_YEARS * 366 * ONE_DAY;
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
    if (hasLastYear) return Infinity;
    throw invalidCron(
      this.expression,
      `it has no slot in the next ${SEARCH_YEARS} years, as clock changes in ${this.zone} skip all its times`,
    );
  }

  /** The first `count` slots strictly after `after` (by default now), in order. Fewer if the years run out. */
  take(count: number, after: Date | DateTime | number = Date.now()): DateTime[] {
    if (!Number.isSafeInteger(count) || count < 0) {
      throw invalidValue(`The count of slots must be a whole number from 0 up, not ${show(count)}`);
    }
    const slots: DateTime[] = [];
    for (let time = millisOf(after); slots.length < count && (time = this.slotAfter(time)) < Infinity;)
      slots.push(DateTime.fromMillis(time, { zone: this.#zone.luxon }));
    return slots;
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

function chooseZone(name: string, prefix: string | undefined, fail: Fail): CronZone {
  if (prefix !== undefined && /^(UTC[+-]|GMT[+-](?!0$))/i.test(prefix)) {
    fail(`time zone ${show(prefix)} is ambiguous, as crontabs turn its sign round; use an IANA name`);
  }
  const zone = zoneNamed(name, fail);
  if (prefix !== undefined && zoneNamed(prefix, fail).id !== zone.id) {
    fail(`its time zone ${show(prefix)} disagrees with the zone option ${show(name)}; give only one`);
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

import { invalidValue, show } from '../support/errors.js';
import { type Field, WEEKDAY } from './fields.js';

/** The tool whose fields, weekday numbers and day rule a cron expression follows. */
export type CronDialect = 'unix' | 'quartz' | 'spring' | 'aws';

/** @internal How one dialect reads an expression. */
export interface DialectRules {
  /** For each number of fields that it takes, whether the first is the second. A field after the weekday is the year. */
  readonly hasSeconds: Readonly<Record<number, boolean>>;
  /** Completes "write ..." in the error for another number of fields. */
  readonly fieldsHint: string;
  readonly weekday: Field;
  /**
   * - `either`: a day may match either day field, unless one of them starts with `*`.
   * - `both`: it must match both.
   * - `one`: exactly one of the fields is `?`, and the other decides.
   */
  readonly dayRule: 'either' | 'both' | 'one';
  /** Whether it takes Quartz's short forms: `/5` for a step from the start, and `L` for Saturday. */
  readonly hasQuartzForms: boolean;
  /** Whether a step after a name, as in `MAR/4`, is refused. Quartz ignores it, which its writer cannot have meant. */
  readonly refusesStepAfterName?: boolean;
  /** Whether `31W` skips a month that ends on Sunday the 31st, where others take the Friday before. So for any last day. */
  readonly skipsFinalSunday?: boolean;
}

const WEEKDAY_FROM_ONE: Field = {
  ...WEEKDAY,
  min: 1,
  also: 'a name from SUN to SAT, or the like of 6L and 6#3',
};

/** @internal */
export const DIALECTS: Readonly<Record<CronDialect, DialectRules>> = {
  unix: {
    hasSeconds: { 5: false, 6: true, 7: true },
    fieldsHint:
      'five (minute, hour, day of month, month, day of week), six with seconds first, or seven with the year last',
    weekday: WEEKDAY,
    dayRule: 'either',
    hasQuartzForms: false,
  },
  quartz: {
    hasSeconds: { 6: true, 7: true },
    fieldsHint: 'six (second, minute, hour, day of month, month, day of week), or seven with the year last',
    weekday: WEEKDAY_FROM_ONE,
    dayRule: 'one',
    hasQuartzForms: true,
    refusesStepAfterName: true,
  },
  spring: {
    hasSeconds: { 6: true },
    fieldsHint: 'six (second, minute, hour, day of month, month, day of week)',
    weekday: { ...WEEKDAY, startsOnMonday: true },
    dayRule: 'both',
    skipsFinalSunday: true,
    hasQuartzForms: false,
  },
  aws: {
    hasSeconds: { 6: false },
    fieldsHint: 'six (minute, hour, day of month, month, day of week, year)',
    weekday: WEEKDAY_FROM_ONE,
    dayRule: 'one',
    hasQuartzForms: true,
  },
};

/** @internal The dialect that an option names, if it is given. */
export function toDialect(option: unknown): CronDialect | undefined {
  if (option === undefined) return undefined;
  const name = typeof option === 'string' ? option.trim().toLowerCase() : '';
  if (Object.hasOwn(DIALECTS, name)) return name as CronDialect;
  throw invalidValue(`The dialect must be 'unix', 'quartz', 'spring' or 'aws', not ${show(option)}.`);
}

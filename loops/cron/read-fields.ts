import { show } from '../support/errors.js';
import { parseDays } from './days.js';
import type { DialectRules } from './dialects.js';
import { type Fail, HOUR, MINUTE, MONTH, parseField, SECOND, YEAR } from './fields.js';
import { WallTimeMatcher } from './wall-time-matcher.js';

/** @internal What the fields of an expression mean in one dialect. */
export interface Reading {
  readonly matcher: WallTimeMatcher;
  /** Whether it names times of day, as opposed to following real time through a clock change. */
  readonly fixedTime: boolean;
  /** The text of the day-of-month and day-of-week fields. */
  readonly dayFields: readonly [string, string];
}

type Fields = [string, string, string, string, string, string, year?: string];

/** The start of anything meant as a day of the week or a year, right or wrong. */
const FIELD_START =
  /^(?:[\d*?,]|\/\d|L$|(?:sun|mon|tue|wed|thu|fri|sat)(?:[a-z]{0,3}day)?L?(?:$|[-,/#\x80-\uffff]))/i;

/** @internal Reads the words of an expression by one dialect's rules, or calls `fail` with the field at fault. */
export function readFields(words: readonly string[], dialect: DialectRules, fail: Fail): Reading {
  const given = arrange(words, dialect, fail);
  const stepAfterName = dialect.refusesStepAfterName && words.find((word) => /[a-z]\//i.test(word));
  if (stepAfterName) fail(`${show(stepAfterName)} has a step after a name; write it with numbers`);
  const [second, minute, hour, day, month, weekday, year = '*'] = dialect.hasQuartzForms
    ? expandQuartzForms(given)
    : given;
  const values = {
    seconds: parseField(second, SECOND, fail),
    minutes: parseField(minute, MINUTE, fail),
    hours: parseField(hour, HOUR, fail),
    days: parseDays(day, weekday, dialect, fail),
    months: parseField(month, MONTH, fail),
    years: year === '*' ? undefined : parseField(year, YEAR, fail),
  };
  const matcher = new WallTimeMatcher(values);
  if (matcher.isEmpty()) {
    const onWeekday = weekday === '*' || weekday === '?' ? '' : ` on day of week ${show(weekday)}`;
    const inYear = values.years ? ` in year ${show(year)}` : '';
    fail(`day of month ${show(day)} never comes in month ${show(month)}${onWeekday}${inYear}`);
  }
  const isEveryHour = new Set(values.hours).size === HOUR.size;
  return {
    matcher,
    fixedTime: !minute.startsWith('*') && !hour.startsWith('*') && !isEveryHour,
    dayFields: [day, weekday],
  };
}

/** @internal Refuses the words that follow a schedule on a crontab line. */
export function failOnCommand(words: readonly string[], fail: Fail): never {
  const what = words[0]?.startsWith('#') ? 'a comment' : 'the command of a crontab line';
  return fail(`${show(words.join(' '))} looks like ${what}; give the schedule alone`);
}

/** Puts the words in the places of the fields, with a second of 0 if the dialect has none. */
function arrange(words: readonly string[], dialect: DialectRules, fail: Fail): Fields {
  const command = words.findIndex((word, index) => index >= 5 && !FIELD_START.test(word));
  if (command >= 0 && words.length > 6) failOnCommand(words.slice(command), fail);
  const hasSeconds = dialect.hasSeconds[words.length];
  if (hasSeconds === undefined)
    fail(`it has ${words.length} field${words.length === 1 ? '' : 's'}; write ${dialect.fieldsHint}`);
  if (command >= 0 && hasSeconds)
    fail(`day of week ${show(words[5])} is not valid; if it is the command of a crontab line, leave it out`);
  return (hasSeconds ? words : ['0', ...words]) as Fields;
}

function expandQuartzForms(fields: Fields): Fields {
  const expanded = fields.map((field = '*') => field.replace(/(^|,)\//g, '$1*/')) as Fields;
  if (/^L$/i.test(expanded[5])) expanded[5] = 'SAT';
  return expanded;
}

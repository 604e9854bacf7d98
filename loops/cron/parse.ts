import { invalidValue, show } from '../support/errors.js';
import { WallTimeMatcher } from './wall-time-matcher.js';
import { parseDays } from './days.js';
import { type Fail, HOUR, MINUTE, MONTH, parseField, SECOND } from './fields.js';

/** What an expression says. */
export interface ParsedCron {
  /** The expression with single spaces and no quotes around it. */
  readonly text: string;
  /** The zone that its prefix names. */
  readonly zone: string | undefined;
  readonly matcher: WallTimeMatcher;
  /** Whether it names times of day, as opposed to following real time through a clock change. */
  readonly fixedTime: boolean;
}

type SixFields = [string, string, string, string, string, string];

const MAX_LENGTH = 4096;
const NICKNAMES = new Map([
  ['@yearly', '0 0 1 1 *'],
  ['@annually', '0 0 1 1 *'],
  ['@monthly', '0 0 1 * *'],
  ['@weekly', '0 0 * * 0'],
  ['@daily', '0 0 * * *'],
  ['@midnight', '0 0 * * *'],
  ['@hourly', '0 * * * *'],
]);
/** The start of anything meant as a day of the week or a year, right or wrong. */
const FIELD_START =
  /^(?:[\d*?,]|L$|(?:sun|mon|tue|wed|thu|fri|sat)(?:[a-z]{0,3}day)?L?(?:$|[-,/#\P{ASCII}]))/iu;

/** The error for an expression that cannot be used. */
export function invalidCron(expression: string, why: string): RangeError {
  return invalidValue(`Invalid cron expression ${show(expression)}: ${why}`, 'ERR_INVALID_CRON');
}

/** Reads an expression, or throws an error that names the field and the value at fault. */
export function parseCron(expression: string): ParsedCron {
  if (expression.length > MAX_LENGTH)
    throw invalidCron(expression, `it is over ${MAX_LENGTH} characters long`);
  if (expression.includes('\0'))
    throw invalidCron(expression, 'it has NUL characters; was UTF-16 read as UTF-8?');
  // Invisible characters are dropped, not taken for spaces: a space would make two fields of one.
  const words = unquote(expression.replace(/[\ufeff\u200b]/g, '').trim()).match(/\S+/g) ?? [];
  const text = words.join(' ');
  const fail: Fail = (why) => {
    throw invalidCron(text, why);
  };

  const prefix = /^(?:CRON_)?TZ=(.*)/i.exec(words[0] ?? '')?.[1];
  const [second, minute, hour, day, month, weekday] = sixFields(
    prefix === undefined ? words : words.slice(1),
    fail,
  );
  const matcher = new WallTimeMatcher({
    seconds: parseField(second, SECOND, fail),
    minutes: parseField(minute, MINUTE, fail),
    hours: parseField(hour, HOUR, fail),
    days: parseDays(day, weekday, fail),
    months: parseField(month, MONTH, fail),
  });
  if (matcher.isEmpty()) {
    const onWeekday = weekday === '*' || weekday === '?' ? '' : ` on day of week ${show(weekday)}`;
    fail(`day of month ${show(day)} never comes in month ${show(month)}${onWeekday}`);
  }
  return {
    text,
    zone: prefix && unquote(prefix),
    matcher,
    fixedTime: !minute.startsWith('*') && !hour.startsWith('*'),
  };
}

function unquote(text: string): string {
  return /^(?:".*"|'.*'|`.*`|[“„].*[”“]|‘.*’)$/s.test(text) ? text.slice(1, -1) : text;
}

function sixFields(words: string[], fail: Fail): SixFields {
  const [first] = words;
  if (first?.startsWith('@')) {
    const fields = NICKNAMES.get(first.toLowerCase());
    if (!fields) fail(`${show(first)} is not a schedule; use one of ${[...NICKNAMES.keys()].join(', ')}`);
    if (words.length > 1) failOnCommand(words.slice(1), fail);
    return sixFields(fields.split(' '), fail);
  }
  if (first?.includes('='))
    fail(`${show(first)} is not a field; the only prefixes are CRON_TZ=zone and TZ=zone`);
  if (first?.startsWith('#')) fail('it is a comment; remove the #');

  const command = words.findIndex((word, index) => index >= 5 && !FIELD_START.test(word));
  if (command >= 0 && words.length > 6) failOnCommand(words.slice(command), fail);
  if (command >= 0) {
    fail(`day of week ${show(words[5])} is not valid; if it is the command of a crontab line, leave it out`);
  }
  if (words.length === 5) return ['0', ...words] as SixFields;
  if (words.length === 6) return words as SixFields;
  return fail(
    `it has ${words.length} field${words.length === 1 ? '' : 's'}; write five (minute, hour, day of month, ` +
      `month, day of week), or six with seconds first${words.length === 7 ? '. There is no year field' : ''}`,
  );
}

function failOnCommand(words: string[], fail: Fail): never {
  const what = words[0]?.startsWith('#') ? 'a comment' : 'the command of a crontab line';
  return fail(`${show(words.join(' '))} looks like ${what}; give the schedule alone`);
}

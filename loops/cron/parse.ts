import { invalidValue, show } from '../support/errors.js';
import { type CronDialect, DIALECTS } from './dialects.js';
import type { Fail } from './fields.js';
import { failOnCommand, type Reading, readFields } from './read-fields.js';

/** @internal An expression, taken apart. */
export interface CronText {
  /** The expression with single spaces and no quotes around it. */
  readonly text: string;
  /** The zone that its prefix names. */
  readonly zone: string | undefined;
  /** Whether the fields were wrapped in `cron(...)`, as AWS writes them. */
  readonly isWrapped: boolean;
  readonly words: readonly string[];
}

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

const MOST_READINGS = 100;
/** Thousands of loops often have one expression, and a reading of it takes 2 kB. */
const readings = new Map<string, Reading>();

/** The error for an expression that cannot be used. */
export function invalidCron(expression: string, why: string): RangeError {
  return invalidValue(`Invalid cron expression ${show(expression)}: ${why}`, 'ERR_INVALID_CRON');
}

/** @internal Splits an expression into its zone prefix and the words of its fields. */
export function splitCron(expression: string): CronText {
  if (expression.length > MAX_LENGTH)
    throw invalidCron(expression, `it is over ${MAX_LENGTH} characters long`);
  if (expression.includes('\0'))
    throw invalidCron(expression, 'it has NUL characters; was UTF-16 read as UTF-8?');
  // Invisible characters are dropped, not taken for spaces: a space would make two fields of one.
  const all = wordsOf(unquote(expression.replace(/[\ufeff\u200b]/g, '').trim()));
  const prefix = /^(?:CRON_)?TZ=(.*)/i.exec(all[0] ?? '')?.[1];
  const rest = prefix === undefined ? all : all.slice(1);
  const wrapped = /^cron ?\((.*)\)$/i.exec(rest.join(' '))?.[1];
  return {
    text: all.join(' '),
    zone: prefix && unquote(prefix),
    isWrapped: wrapped !== undefined,
    words: wrapped === undefined ? rest : wordsOf(wrapped),
  };
}

/** @internal Reads an expression, or throws an error that names the field at fault and any dialect that would fit. */
export function readCron(parts: CronText, dialect: CronDialect): Reading {
  const key = `${dialect} ${parts.words.join(' ')}`;
  let reading = readings.get(key);
  if (!reading) {
    reading = readAfresh(parts, dialect);
    if (readings.size === MOST_READINGS) readings.clear();
    readings.set(key, reading);
  }
  return reading;
}

function readAfresh({ text, words, isWrapped }: CronText, dialect: CronDialect): Reading {
  const fail: Fail = (why) => {
    throw invalidCron(text, why);
  };
  const [first = ''] = words;
  if (first.startsWith('@')) {
    const fields = NICKNAMES.get(first.toLowerCase());
    if (!fields) fail(`${show(first)} is not a schedule; use one of ${[...NICKNAMES.keys()].join(', ')}`);
    if (words.length > 1) failOnCommand(words.slice(1), fail);
    return readFields(fields.split(' '), DIALECTS.unix, fail);
  }
  if (first.includes('='))
    fail(`${show(first)} is not a field; the only prefixes are CRON_TZ=zone and TZ=zone`);
  if (first.startsWith('#')) fail('it is a comment; remove the #');
  if (/^rate\(/i.test(first)) fail('it is an interval; use a PeriodicLoop');
  if (/^at\(/i.test(first)) fail('it is a single time; use a OneTimeLoop');

  return readFields(words, DIALECTS[dialect], (why) => {
    if (isWrapped) fail(`${why}. Text in cron(...) is always read in the dialect 'aws'`);
    const others = (Object.keys(DIALECTS) as CronDialect[]).filter((other) => other !== dialect);
    const fitting = others.filter((other) => tryReading(words, other)).map((other) => `dialect: '${other}'`);
    if (fitting.length === 0) fail(why);
    // The usual remedy is left out: in text from another tool, following it would change the meaning.
    return fail(`${why.split('; ')[0]} in the dialect '${dialect}'; it fits ${fitting.join(' or ')}`);
  });
}

/** @internal What the words mean in a dialect, if they are valid in it. */
export function tryReading(words: readonly string[], dialect: CronDialect): Reading | undefined {
  try {
    return readFields(words, DIALECTS[dialect], (why) => {
      throw new Error(why);
    });
  } catch {
    return undefined;
  }
}

function wordsOf(text: string): string[] {
  return text.match(/\S+/g) ?? [];
}

function unquote(text: string): string {
  return /^(?:".*"|'.*'|`.*`|[\u201c\u201e].*[\u201d\u201c]|\u2018.*\u2019)$/s.test(text)
    ? text.slice(1, -1)
    : text;
}

import { Duration } from 'luxon';
import { invalidArgument, invalidValue, show } from '../support/errors.js';

type Unit = 'millisecond' | 'second' | 'minute' | 'hour' | 'day' | 'week';

/**
 * A length of time: milliseconds, text (`'250ms'`, `'1h 30m'`, `'2 days'`, `'PT5M'`, `'00:05:00'`, `'5000'`), a luxon
 * `Duration`, or an object such as `{ minutes: 5 }`. A day is 24 hours. Months and years are refused. So is text that
 * could mean two things, such as `'05:00'` or `'1M'`. A span may be longer than `setTimeout` allows, and setting the
 * clock does not affect it.
 */
export type Span = number | string | Duration | { readonly [U in Unit | `${Unit}s`]?: number };

const UNITS: readonly (readonly [RegExp, number])[] = [
  [/^(ms|msecs?|millis|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hrs?|hours?)$/, 3_600_000],
  [/^(d|days?)$/, 86_400_000],
  [/^(w|wks?|weeks?)$/, 604_800_000],
];
const CALENDAR_UNIT = /^(mos?|months?|quarters?|y|yrs?|years?)$/;
const NUMBER = /^(\d+(\.\d*)?|\.\d+)$/;
const TERM = /(\d+(?:\.\d+)?|\.\d+)\s*([a-z]+)(?:(?:,?\s+and\s|,)?\s*(?=[\d.])|$)/y;
const CLOCK_TIME = /^(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)$/;
const FORMS = `Use milliseconds, or text such as '250ms', '1.5s', '1h 30m', '01:30:00' or 'PT5M'.`;

// Results are cached, because a loop may pass the same text on every round.
const parsed = new Map<string, number>();

/** A span in milliseconds, which may be negative or Infinity. `what` names it in errors. */
export function toMillis(span: Span, what = 'The span'): number {
  if (typeof span === 'number' && !Number.isNaN(span)) return span;
  if (typeof span !== 'string') return fromObject(span, span, what);
  let ms = parsed.get(span);
  if (ms === undefined) {
    if (parsed.size >= 256) parsed.clear();
    parsed.set(span, (ms = fromText(span, what)));
  }
  return ms;
}

/** As `toMillis`, for settings where a negative span can only be a mistake. */
export function toLength(span: Span, what: string): number {
  const ms = toMillis(span, what);
  if (ms < 0) throw invalidValue(`${what} cannot be negative, but is ${show(span)}.`);
  return ms;
}

/** As `toLength`, with `null` for no limit. */
export function toLimit(span: Span | null, what: string): number {
  return span === null ? Infinity : toLength(span, what);
}

/** Milliseconds as they read best in a message. */
export function showMillis(ms: number): string {
  return ms < 1000 ? `${Math.round(ms)} ms` : `${Math.round(ms / 100) / 10} s`;
}

function fromText(span: string, what: string): number {
  const trimmed = unquote(span.trim());
  const sign = trimmed.startsWith('-') ? -1 : 1;
  const text = trimmed.replace(/^[+-]/, '').toLowerCase();
  if (NUMBER.test(text)) return sign * Number(text);
  if (/^p.*\d/.test(text)) return sign * fromObject(Duration.fromISO(text.toUpperCase()), span, what);
  if (/^\d+:\d\d$/.test(text))
    throw invalidValue(`${what} ${show(span)} could begin with hours or minutes. Write all of hh:mm:ss.`);
  if (couldMeanMonths(trimmed))
    throw invalidValue(`${what} ${show(span)} could mean months. Write minutes with a small m.`);

  const terms = text.replace(CLOCK_TIME, '$1h $2m $3s');
  let ms = 0;
  TERM.lastIndex = 0;
  do {
    const [, amount, unit] = TERM.exec(terms) ?? [];
    if (unit === undefined) throw notASpan(span, what);
    ms += scale(Number(amount), unit, span, what);
  } while (TERM.lastIndex < terms.length);
  // Rounding makes V8 store the result as a small integer, which takes no heap in the loops that keep it.
  return Number.isInteger(ms) ? Math.round(sign * ms) : sign * ms;
}

function unquote(text: string): string {
  return /^(['"]).*\1$/s.test(text) ? text.slice(1, -1).trim() : text;
}

/** A capital M is taken for minutes only after hours or before seconds, as in `1H30M` and `5M 30S`. */
function couldMeanMonths(text: string): boolean {
  const units = text.match(/[a-z]+/gi)?.filter((word) => word.toLowerCase() !== 'and') ?? [];
  return (
    /^[+-]?[\d.]/.test(text) &&
    units.some(
      (unit, index) =>
        unit === 'M' && !/^h/i.test(units[index - 1] ?? '') && !/^s/i.test(units[index + 1] ?? ''),
    )
  );
}

function fromObject(value: unknown, span: unknown, what: string): number {
  // A Duration of zero may have no units at all.
  const parts = Duration.isDuration(value) ? value.isValid && { seconds: 0, ...value.toObject() } : value;
  const entries = typeof parts === 'object' && parts !== null ? Object.entries(parts) : [];
  const given = entries.filter(([, amount]) => amount !== undefined);
  if (given.length === 0) throw notASpan(span, what);
  let ms = 0;
  for (const [unit, amount] of given) {
    if (typeof amount !== 'number' || !Number.isFinite(amount)) throw notASpan(span, what);
    ms += scale(amount, unit, span, what);
  }
  return ms;
}

function scale(amount: number, unit: string, span: unknown, what: string): number {
  const size = UNITS.find(([names]) => names.test(unit))?.[1];
  // Rounding drops binary noise: 1.1 * 1000 is not 1100.
  if (size !== undefined) return Math.round(amount * size * 1e6) / 1e6;
  if (!CALENDAR_UNIT.test(unit)) throw notASpan(span, what);
  if (amount === 0) return 0;
  throw invalidValue(`${what} ${show(span)} has no fixed length. Give it in days, or use a CronLoop.`);
}

function notASpan(span: unknown, what: string): Error {
  const fail = typeof span === 'string' || typeof span === 'number' ? invalidValue : invalidArgument;
  return fail(`${what} ${show(span)} is not a length of time. ${FORMS}`);
}

/** The base of loopwire's own errors. Branch on `code` or the class: messages may be reworded. */
export class LoopwireError extends Error {
  override name = 'LoopwireError';
  /** A stable identifier, such as `ERR_TIMEOUT`. */
  readonly code: string;

  constructor(code: string, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

/** An operation was cancelled. `cause` is the reason that the canceller gave. */
export class CancelledError extends LoopwireError {
  override name = 'CancelledError';

  constructor(reason?: unknown) {
    const why = reason === undefined ? '' : `: ${messageOf(reason)}`;
    super('ERR_CANCELLED', `The operation was cancelled${why}`, { cause: reason });
  }
}

/** Something took longer than it was allowed to. */
export class TimeoutError extends LoopwireError {
  override name = 'TimeoutError';

  constructor(message = 'The operation timed out', options?: ErrorOptions) {
    super('ERR_TIMEOUT', message, options);
  }
}

/** Too many members of `some` or `any` failed. `reasons` holds their errors under their keys. */
export class CompositeError extends AggregateError {
  override name = 'CompositeError';
  readonly code = 'ERR_COMPOSITE';
  /** A record if the members were one, else a Map by key or index. */
  readonly reasons: ReadonlyMap<unknown, unknown> | Readonly<Record<string, unknown>>;

  constructor(reasons: CompositeError['reasons'], message: string) {
    super(reasons instanceof Map ? reasons.values() : Object.values(reasons), message);
    this.reasons = reasons;
  }
}

/** What was thrown. It is wrapped in an object because `undefined` can be thrown too. */
export interface Failure {
  readonly error: unknown;
}

/** An argument of the wrong kind. */
export function invalidArgument(message: string): TypeError {
  return Object.assign(new TypeError(message), { code: 'ERR_INVALID_ARGUMENT' });
}

/** An argument of the right kind whose value cannot be used. */
export function invalidValue(message: string, code = 'ERR_INVALID_ARGUMENT'): RangeError {
  return Object.assign(new RangeError(message), { code });
}

/** Whether an error is how a cancellation or an AbortSignal unwinds the stack. */
export function isCancellation(error: unknown): boolean {
  return error instanceof CancelledError || (error as Error | null | undefined)?.name === 'AbortError';
}

/** The message of anything thrown. Never throws. */
export function messageOf(error: unknown): string {
  if (typeof error === 'string') return error;
  try {
    const message = (error as Error | null | undefined)?.message;
    if (message === '') return explainBlank(error as AggregateError);
    return typeof message === 'string' ? message : show(error);
  } catch {
    return show(error);
  }
}

const MAX_REASONS = 3;

/** Node reports a refused connection to a name with several addresses as an AggregateError with no message. */
function explainBlank({ errors, cause, code }: AggregateError & { code?: unknown }): string {
  const inner: unknown[] = Array.isArray(errors) ? errors : [cause];
  const messages = inner.map((error) => (error as Error | undefined)?.message ?? error);
  const reasons = [...new Set(messages)].filter((text) => typeof text === 'string' && text !== '');
  if (reasons.length === 0) return typeof code === 'string' ? code : '';
  const rest = reasons.length > MAX_REASONS ? `; and ${reasons.length - MAX_REASONS} more` : '';
  return reasons.slice(0, MAX_REASONS).join('; ') + rest;
}

/** A value as it is quoted in a message: short, on one line, with no control characters. Never throws. */
export function show(value: unknown): string {
  let text: string;
  try {
    if (typeof value === 'function') text = `function ${value.name}`.trimEnd();
    else if (value instanceof Promise) text = 'a promise (is an await missing?)';
    else if (typeof value === 'string' || typeof value === 'object') text = JSON.stringify(value);
    else if (value === undefined) text = 'undefined';
    else text = (value as number | bigint | boolean | symbol).toString();
    return printable(text.length > 120 ? `${text.slice(0, 117)}...` : text);
  } catch {
    return 'an object that cannot be shown';
  }
}

const MOST_SHOWN = 10;

/** The first items of a list, and how many more there are, so that a message stays short. */
export function showSome<T>(items: readonly T[], showItem: (item: T) => string): string {
  const shown = items.slice(0, MOST_SHOWN).map(showItem).join(', ');
  return items.length > MOST_SHOWN ? `${shown} and ${items.length - MOST_SHOWN} more` : shown;
}

/** Text with its control and direction characters spelled out, so that a terminal shows and does not obey them. */
export function printable(text: string): string {
  return text.replace(
    // The first two ranges are \p{Cc}, whose tables would be loaded at every start.
    // eslint-disable-next-line no-control-regex -- They are what is looked for.
    /[\0-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** Throws unless `value` is a function. `what` starts the message. */
export function requireFunction(value: unknown, what: string): void {
  if (typeof value !== 'function') throw invalidArgument(`${what} must be a function, not ${show(value)}.`);
}

/** Returns `value` if it is a whole number of at least `least`, or Infinity. `what` starts the message. */
export function requireCount(value: number, what: string, least = 0): number {
  if (value === Infinity || (Number.isInteger(value) && value >= least)) return value;
  const hint = typeof value === 'string' ? ' Convert text with Number().' : '';
  throw invalidValue(`${what} must be a whole number of at least ${least}, not ${show(value)}.${hint}`);
}

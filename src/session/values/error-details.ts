// What the other side may learn of something that was thrown.
import { messageOf } from '../../../loops/internal.js';

/** How deep causes and the errors of an `AggregateError` are followed. */
export const MAX_NESTING = 8;
/** How many errors one failure may hold in all. */
export const MAX_ERRORS = 1000;
/** A thrown error's fields cannot replace these. */
const NOT_FIELDS = ['name', 'message', 'stack', 'code', 'cause', 'remoteName', 'remoteStack'];

/** What follows this in a message is a child's output. */
const CHILD_OUTPUT = /\nIts (?:stderr|output) ended with:\n[^]*/;
const STACK_LINE = /\n[ \t]{2,}at [^\n]*(?::\d+\)?|<anonymous>\)?|\(index \d+\))(?: \{)?(?=\r?\n|$)/g;
/** Node's message for a program that failed goes on with its arguments and its stderr. */
const COMMAND_FAILED = 'Command failed';
const BUILT_IN_CLASS = /^(?:(?:Type|Range|Syntax|URI|Aggregate|System|Abort|Node)?Error|DOMException)$/;

/** The body of a failure. */
export interface Details {
  message: string;
  name?: string;
  /** The name of its class, where that differs from `name`. */
  class?: string;
  code?: string | number;
  stack?: string;
  cause?: Inner;
  errors?: Inner[];
  fields?: Record<string, unknown>;
  /** Beside a stack: the fields, and perhaps `cause`, that must not be passed on to where stacks do not go. */
  private?: string[];
}

/** A cause, or one of several errors. It need not be an error itself. */
export type Inner = Details | { value: unknown };

/** What is known of an error that came from another side, beyond its properties. */
export const origins = new WeakMap<object, { readonly className: string; readonly privateKeys: unknown[] }>();

/** Describes anything thrown, and never throws. Without stacks, whatever may hold a secret is left out. */
export function describeError(error: unknown, withStacks: boolean): Details {
  return new Describer(error, withStacks).describe(error, 0);
}

class Describer {
  readonly #withStacks: boolean;
  /** The messages of failed commands, which other errors may have quoted. */
  readonly #commands = new Set<string>();
  #errorsLeft = MAX_ERRORS;

  constructor(error: unknown, withStacks: boolean) {
    this.#withStacks = withStacks;
    for (let depth = 0; isObject(error) && depth <= MAX_NESTING; depth++) {
      if (isFailedCommand(error)) this.#commands.add(messageOf(error).trimEnd());
      error = read(error, 'cause');
    }
  }

  describe(error: unknown, depth: number): Details {
    const details: Details = { message: this.#messageOf(error) };
    if (!isObject(error)) return details;
    const name = read(error, 'remoteName') ?? read(error, 'name');
    const className = origins.get(error)?.className ?? attempt(() => error.constructor.name);
    const [code, stack] = [read(error, 'code'), read(error, 'stack')];
    if (typeof name === 'string') details.name = name;
    if (typeof className === 'string' && className !== name) details.class = className;
    if (typeof code === 'string' || typeof code === 'number') details.code = code;
    if (typeof stack === 'string' && this.#withStacks) details.stack = stack;

    const errors = errorsOf(error);
    if (errors && depth < MAX_NESTING) {
      details.errors = [];
      for (let at = 0; at < errors.length && this.#errorsLeft > 0; at++)
        details.errors.push(this.#inner(read(errors, at), depth + 1));
    }
    const keys = (attempt(() => Object.keys(error)) ?? []).filter(
      (key) => !NOT_FIELDS.includes(key) && !(errors && key === 'errors'),
    );
    const isAllPrivate = isNodesOwn(error, className) || !isErrorOrPlain(error);
    const hidden = new Set(isAllPrivate ? [...keys, 'cause'] : origins.get(error)?.privateKeys);
    if (name === 'SessionClosedError' || code === 'ERR_PROCESS_EXITED') hidden.add('stderr');
    const isSent = (key: string): boolean => this.#withStacks || !hidden.has(key);

    const cause = isSent('cause') && depth < MAX_NESTING ? read(error, 'cause') : undefined;
    if (cause !== undefined) details.cause = this.#inner(cause, depth + 1, () => hidden.add('cause'));
    const fields = keys
      .filter(isSent)
      .map((key) => [key, this.#copy(read(error, key), () => hidden.add(key))]);
    if (fields.length > 0) details.fields = Object.fromEntries(fields) as Details['fields'];
    if (this.#withStacks && hidden.size > 0) details.private = [...hidden] as string[];
    return details;
  }

  #inner(value: unknown, depth: number, onInstance?: () => void): Inner {
    this.#errorsLeft--;
    return isError(value) ? this.describe(value, depth) : { value: this.#copy(value, onInstance) };
  }

  #messageOf(error: unknown): string {
    if (error === undefined) return 'The handler threw undefined';
    if (this.#withStacks) return messageOf(error);
    if (!isObject(error)) return this.#clean(messageOf(error));
    if (isFailedCommand(error)) return COMMAND_FAILED;
    // An object with no message is quoted, so only what may be sent of it is.
    const message = read(error, 'message');
    if (typeof message === 'string') return this.#clean(message);
    return messageOf(this.#copy(error) ?? 'The handler threw an object that is not an error');
  }

  /**
   * A copy of plain data and dates. Other instances may hold secrets, as a URL does. Those that have `toJSON` go
   * where stacks go, and `onInstance` is then called. The rest never go.
   */
  #copy(value: unknown, onInstance?: () => void): unknown {
    const keep = (original: unknown, part: unknown): unknown => {
      if (isObject(original) && !isPlain(original) && !(original instanceof Date)) {
        if (!this.#withStacks || !onInstance || (isObject(part) && !isPlain(part))) return undefined;
        onInstance();
      }
      if (typeof part === 'string') return this.#withStacks ? part : this.#clean(part);
      return isObject(part) && !isPlain(part) ? undefined : part;
    };
    function replace(this: Record<string, unknown>, key: string, part: unknown): unknown {
      return keep(this[key], part);
    }
    return attempt(() => JSON.parse(JSON.stringify(value, replace)) as unknown);
  }

  /** Takes out what a text has quoted of stacks, of a child's output and of a command line. */
  #clean(text: string): string {
    for (const command of this.#commands) text = text.replaceAll(command, COMMAND_FAILED);
    return text.includes('\n') ? text.replace(CHILD_OUTPUT, '').replace(STACK_LINE, '') : text;
  }
}

/** The errors that an `AggregateError`, or something like one, is made of. */
function errorsOf(error: object): readonly unknown[] | undefined {
  return attempt(() => {
    const { errors } = error as { errors?: unknown };
    if (!Array.isArray(errors)) return undefined;
    const isHidden = Object.getOwnPropertyDescriptor(error, 'errors')?.enumerable === false;
    return isHidden || errors.some(isError) ? (errors as unknown[]) : undefined;
  });
}

/** Node marks its errors in no one way, so this goes by each of the signs that they have. */
function isNodesOwn(error: object, className: unknown): boolean {
  const [code, stack] = [read(error, 'code'), read(error, 'stack')];
  if (typeof read(error, 'syscall') === 'string' && read(error, 'errno') !== undefined) return true;
  if (code === 'ERR_INVALID_URL' || isFailedCommand(error)) return true;
  if (typeof stack !== 'string') return false;
  if (typeof code === 'string' && /^(?:RemoteError: )?\w+ \[(ERR_\w+)\]/.exec(stack)?.[1] === code)
    return true;
  const madeAt = /\n {4}at ([^\n]*)/.exec(stack)?.[1] ?? '';
  return /(?:^|[( ])node:/.test(madeAt) && typeof className === 'string' && BUILT_IN_CLASS.test(className);
}

function isFailedCommand(error: object): boolean {
  const message = read(error, 'message');
  const isFromNode = read(error, 'cmd') !== undefined || read(error, 'pid') !== undefined;
  return isFromNode && typeof message === 'string' && message.startsWith(`${COMMAND_FAILED}: `);
}

const isObject = (value: unknown): value is object => typeof value === 'object' && value !== null;

const isError = (value: unknown): boolean => attempt(() => value instanceof Error) === true;

const isErrorOrPlain = (value: object): boolean =>
  typeof read(value, 'message') === 'string' || attempt(() => isPlain(value)) === true;

function isPlain(value: object): boolean {
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === Object.prototype || prototype === null || Array.isArray(value);
}

/** Getters and proxies may throw. */
function read(object: object, key: string | number): unknown {
  return attempt(() => (object as Record<string, unknown>)[key]);
}

export function attempt<T>(step: () => T): T | undefined {
  try {
    return step();
  } catch {
    return undefined;
  }
}

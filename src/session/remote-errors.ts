// Failures on the wire: an Interop-Error header that any peer can read, and a JSON body with the details.
import { LoopwireError } from '../../loops/index.js';
import { messageOf } from '../../loops/internal.js';
import { RemoteError } from '../errors.js';
import { Frame } from '../wire/frame.js';
import type { Header } from '../wire/headers.js';
import { type Fault, FAULT_HEADER } from '../wire/protocol.js';
import { copyFields } from './message-classes.js';

const ERROR_TYPE = 'application/vnd.loopwire.error+json';
const MAX_CAUSES = 8;
const MAX_HEADER_CHARS = 1000;
/** A thrown error's fields cannot replace these, on either side. */
const NOT_FIELDS = ['name', 'message', 'stack', 'code', 'cause', 'remoteName', 'remoteStack'];

interface Details {
  message: string;
  name?: string;
  /** The name of its class, where that differs from `name`. */
  class?: string;
  code?: string | number;
  stack?: string;
  cause?: Details | { value: unknown };
  fields?: Record<string, unknown>;
}

/** A failure that tells the caller how far its request got, and so whether it is safe to repeat. */
export class FaultError extends LoopwireError {
  readonly fault: Fault;
  readonly headers: readonly Header[];

  constructor(fault: Fault, code: string, message: string, headers: readonly Header[] = []) {
    super(code, message);
    this.fault = fault;
    this.headers = headers;
  }

  /** The same failure as `error`, marked with a fault. */
  static of(fault: Fault, error: unknown): FaultError {
    const { code } = Object(error) as { code?: unknown };
    return new FaultError(fault, typeof code === 'string' ? code : 'ERR_REMOTE', messageOf(error));
  }
}

/** What a reply said beyond the error itself. It is kept apart, so that rethrowing the error does not pass it on. */
export interface FailedReply {
  readonly frame: Frame;
  readonly fault: Fault | undefined;
  readonly className: string;
}

const replies = new WeakMap<object, FailedReply>();

export function failedReplyOf(error: unknown): FailedReply | undefined {
  return replies.get(error as object);
}

/** A reply, without its id, for anything thrown. Never throws. A brief one has the message and no details. */
export function encodeError(error: unknown, form: 'brief' | 'plain' | 'with stacks'): Frame {
  const line = messageOf(error).slice(0, form === 'brief' ? 100 : MAX_HEADER_CHARS);
  const frame = new Frame(undefined, undefined, undefined, '');
  frame.add('Interop-Error', line.replace(/\s+/g, ' ').trim() || 'Error');
  if (error instanceof FaultError) {
    for (const [name, value] of [[FAULT_HEADER, error.fault] as const, ...error.headers])
      frame.add(name, value);
  }
  if (form === 'brief') return frame;
  const details =
    error instanceof FaultError
      ? { message: error.message, code: error.code }
      : describe(error, form === 'with stacks', MAX_CAUSES);
  return Object.assign(frame, { type: ERROR_TYPE, body: JSON.stringify(details) });
}

function describe(error: unknown, withStack: boolean, causesLeft: number): Details {
  const details: Details = {
    message: error === undefined ? 'The handler threw undefined' : messageOf(error),
  };
  if (typeof error !== 'object' || error === null) return details;
  const read = (key: string): unknown => attempt(() => (error as Record<string, unknown>)[key]);
  const [name, code, stack, cause] = [
    read('remoteName') ?? read('name'),
    read('code'),
    read('stack'),
    read('cause'),
  ];
  if (typeof name === 'string') details.name = name;
  const className = failedReplyOf(error)?.className ?? attempt(() => error.constructor.name);
  if (typeof className === 'string' && className !== name) details.class = className;
  if (typeof code === 'string' || typeof code === 'number') details.code = code;
  if (typeof stack === 'string' && withStack) details.stack = stack;
  if (cause !== undefined && causesLeft > 0) {
    details.cause =
      cause instanceof Error ? describe(cause, withStack, causesLeft - 1) : { value: plain(cause) };
  }
  const keys = (attempt(() => Object.keys(error)) ?? []).filter((key) => !NOT_FIELDS.includes(key));
  if (keys.length > 0) details.fields = Object.fromEntries(keys.map((key) => [key, plain(read(key))]));
  return details;
}

/** A copy of plain data. Anything else is left out: an instance, such as an HTTP client's request, may hold secrets. */
function plain(value: unknown): unknown {
  const keep = (_: string, part: unknown): unknown => {
    if (typeof part !== 'object' || part === null || Array.isArray(part)) return part;
    const prototype: unknown = Object.getPrototypeOf(part);
    return prototype === Object.prototype || prototype === null ? part : undefined;
  };
  return attempt(() => JSON.parse(JSON.stringify(value, keep)) as unknown);
}

function attempt<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

/** The failure that a frame reports, if it reports one. */
export function decodeError(frame: Frame): RemoteError | undefined {
  const lines = frame.extra
    ?.filter(([name]) => name.toLowerCase() === 'interop-error')
    .map(([, line]) => line);
  if (!lines?.length) return undefined;
  const sent: unknown =
    frame.type === ERROR_TYPE ? attempt(() => JSON.parse(frame.body.toString()) as unknown) : {};
  const details = { message: lines.join('; '), ...(Object(sent) as Partial<Details>) };
  const error = rebuild(details, MAX_CAUSES);
  const className = typeof details.class === 'string' ? details.class : error.remoteName;
  replies.set(error, { frame, fault: frame.header('loopwire-fault') as Fault | undefined, className });
  return error;
}

function rebuild(details: Partial<Record<keyof Details, unknown>>, causesLeft: number): RemoteError {
  const { message, name, code, stack, cause, fields } = details;
  const inner = typeof cause === 'object' && cause !== null && causesLeft > 0 ? cause : {};
  const error = new RemoteError(messageOf(message), {
    remoteName: typeof name === 'string' ? name : undefined,
    code: typeof code === 'string' || typeof code === 'number' ? code : undefined,
    remoteStack: typeof stack === 'string' ? stack : undefined,
    cause: 'message' in inner ? rebuild(inner, causesLeft - 1) : (inner as { value?: unknown }).value,
  });
  // This side's stack would show only the decoder.
  if (error.remoteStack !== undefined) error.stack = `RemoteError: ${error.remoteStack}`;
  const kept = Object.entries(Object(fields) as object).filter(([key]) => !(key in error) && key !== 'cause');
  Object.defineProperty(error, 'remoteStack', { enumerable: false });
  return copyFields(error, Object.fromEntries(kept));
}

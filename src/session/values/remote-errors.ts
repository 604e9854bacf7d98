// Failures on the wire: an Interop-Error header that any peer can read, and a JSON body with the details.
import { LoopwireError } from '../../../loops/index.js';
import { messageOf } from '../../../loops/internal.js';
import { RemoteError } from '../../errors.js';
import { Frame } from '../../wire/frame.js';
import type { Header } from '../../wire/headers.js';
import { parseGuarded } from '../../wire/json-guard.js';
import { DEFAULT_LIMITS } from '../../wire/limits.js';
import { type Fault, FAULT_HEADER } from '../../wire/protocol.js';
import { attempt, describeError, type Details, MAX_ERRORS, MAX_NESTING, origins } from './error-details.js';
import { copyFields } from './message-classes.js';

const ERROR_TYPE = 'application/vnd.loopwire.error+json';
const MAX_HEADER_CHARS = 1000;

/** A failure that tells the caller how far its request got, and so whether it is safe to repeat. */
export class FaultError extends LoopwireError {
  readonly fault: Fault;
  readonly headers: readonly Header[];

  constructor(fault: Fault, code: string, message: string, headers: readonly Header[] = []) {
    super(code, message);
    this.fault = fault;
    this.headers = headers;
  }

  /** As `instanceof`, which a thrown proxy could make throw. */
  static is(error: unknown): error is FaultError {
    return attempt(() => error instanceof FaultError) === true;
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
  const isFault = FaultError.is(error);
  const details = describeError(
    isFault ? { message: error.message, code: error.code } : error,
    form === 'with stacks',
  );
  const line = details.message.slice(0, form === 'brief' ? 100 : MAX_HEADER_CHARS);
  const frame = new Frame(undefined, undefined, undefined, '');
  frame.add('Interop-Error', line.replace(/\s+/g, ' ').trim() || 'Error');
  if (isFault) {
    for (const [name, value] of [[FAULT_HEADER, error.fault] as const, ...error.headers])
      frame.add(name, value);
  }
  if (form === 'brief') return frame;
  return Object.assign(frame, { type: ERROR_TYPE, body: attempt(() => JSON.stringify(details)) ?? '{}' });
}

/** The failure that a frame reports, if it reports one. */
export function decodeError(frame: Frame): RemoteError | undefined {
  const lines = frame.extra
    ?.filter(([name]) => name.toLowerCase() === 'interop-error')
    .map(([, line]) => line);
  if (!lines?.length) return undefined;
  const parse = (): unknown => parseGuarded(frame.body.toString(), DEFAULT_LIMITS.jsonDepth);
  const sent = frame.type === ERROR_TYPE ? attempt(parse) : undefined;
  const isRecord = typeof sent === 'object' && !Array.isArray(sent);
  const error = rebuild({ message: lines.join('; '), ...(isRecord ? sent : {}) }, 0, { left: MAX_ERRORS });
  const { className } = origins.get(error)!;
  replies.set(error, { frame, fault: frame.header('loopwire-fault') as Fault | undefined, className });
  return error;
}

/** Anything thrown, with its stack, as text that a message's value can hold. Never throws. */
export function errorToText(error: unknown): string {
  return (
    attempt(() => JSON.stringify(describeError(error, true))) ?? JSON.stringify({ message: messageOf(error) })
  );
}

export function errorFromText(text: string): RemoteError {
  return rebuild(JSON.parse(text) as Details, 0, { left: MAX_ERRORS });
}

/** `details` is as the other side sent it, so no part is trusted to have its type. */
function rebuild(
  details: Partial<Record<keyof Details, unknown>>,
  depth: number,
  budget: { left: number },
): RemoteError {
  const { message, name, code, stack, cause, errors, fields } = details;
  const toInner = (inner: unknown): unknown => {
    if (typeof inner !== 'object' || inner === null || depth >= MAX_NESTING) return undefined;
    return 'message' in inner ? rebuild(inner, depth + 1, budget) : (inner as { value?: unknown }).value;
  };
  const error = new RemoteError(messageOf(message), {
    remoteName: typeof name === 'string' ? name : undefined,
    code: typeof code === 'string' || typeof code === 'number' ? code : undefined,
    remoteStack: typeof stack === 'string' ? stack : undefined,
    cause: toInner(cause),
  });
  // This side's stack would show only the decoder.
  if (error.remoteStack !== undefined) error.stack = `RemoteError: ${error.remoteStack}`;
  Object.defineProperty(error, 'remoteStack', { enumerable: false });
  if (Array.isArray(errors)) {
    const kept = errors.slice(0, budget.left);
    budget.left -= kept.length;
    setErrors(error, kept.map(toInner));
  }
  origins.set(error, {
    className: typeof details.class === 'string' ? details.class : error.remoteName,
    privateKeys: Array.isArray(details.private) ? details.private : [],
  });
  if (typeof fields !== 'object' || fields === null || Array.isArray(fields)) return error;
  return copyFields(error, fields, (key) => !(key in error) && key !== 'cause');
}

/** Gives an error its `errors` as an `AggregateError` has them. */
export function setErrors(error: Error, errors: readonly unknown[]): void {
  Object.defineProperty(error, 'errors', { value: errors, writable: true, configurable: true });
}

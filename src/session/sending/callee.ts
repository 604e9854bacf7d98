import { requireFunction, type Token, toLimit, toOptionalToken } from '../../../loops/internal.js';
import type { SessionClosedError, SessionEnd } from '../../errors.js';
import type { Link } from '../../transport/link.js';
import type { Frame } from '../../wire/frame.js';
import type { HeadersInput } from '../../wire/headers.js';
import type { WorkerLoad } from '../notes.js';
import type { SessionSettings } from '../settings.js';
import type { CallStreams } from '../streams/call-streams.js';
import type { Silence } from '../timing/silence.js';
import type { RequestOptions } from '../types.js';

/** When a call is given up, and who hears of its progress. */
export interface CallSettings {
  readonly timeoutMs: number;
  readonly signal: Token | undefined;
  readonly onProgress: ((value: unknown) => unknown) | undefined;
  /** Set if the call has an upload, or wants its reply as a stream. */
  readonly streams?: CallStreams | undefined;
}

/** A request, from the side of whoever awaits its reply. Either `resolve` or `reject` is called, once. */
export interface OutgoingCall extends CallSettings {
  /** On the monotonic clock, for a call whose time began to run before it reached the session. */
  readonly deadline?: number;
  /** Whether the caller wants the reply as a `Message`, even if it reports a failure. */
  readonly isWhole?: boolean;
  /** It is being given up after it was written, so its handler may still be running. `reject` follows. */
  onAbandoned?(): void;
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

/** Turns values into frames. */
export interface Encoder {
  readonly settings: SessionSettings;
  encode(name: string, value: unknown, headers?: HeadersInput): Frame;
  encodeFor(request: Frame, value: unknown): Frame;
}

/** Where a call can be sent. Routes and services know a session only as this. */
export interface Callee {
  readonly codec: Encoder;
  readonly link: Pick<Link, 'label' | 'address' | 'pid' | 'isKin' | 'readable'>;
  /** Sends a request. Throws, with nothing sent, if that cannot be done. */
  call(frame: Frame, call: OutgoingCall): void;
}

/** A session, as the pool or the client that opened it sees it. */
export interface OwnedSession extends Callee {
  /** False once it has begun to close. */
  readonly isOpen: boolean;
  /** How many replies are awaited. */
  readonly pendingCalls: number;
  /** No message waits, no handler runs, and no reply is awaited. */
  readonly isIdle: boolean;
  readonly closed: Promise<SessionEnd>;
  readonly silence: Silence;
  /** Closes in order, and rejects the pending requests. Never rejects. */
  close(graceMs?: number): Promise<unknown>;
  /** Closes in order once no reply is awaited. */
  closeWhenAnswered(graceMs?: number): Promise<unknown>;
  /** Ends the session now. `error` is what broke it; without one, its time has run out. */
  abort(error?: Error): void;
  /** An error whose message is `what`, followed by why the session ended. */
  endError(what: string, written: boolean): SessionClosedError;
}

/** Is told what a worker reports to its pool. */
export interface WorkerListener {
  onLoad(load: WorkerLoad): void;
  /** Nothing runs any more for the abandoned request with this id. */
  onEnded(id: string): void;
}

/** A session with a worker, as its pool sees it. */
export interface WorkerSession extends OwnedSession {
  readonly link: Callee['link'] & Pick<Link, 'endWithParent' | 'outliveParent'>;
  /** Whether the worker has yet to read what it was sent. */
  readonly isBackedUp: boolean;
  /** How many of the worker's own requests are being handled here. */
  readonly servedRequests: number;
  listen(listener: WorkerListener): void;
  /** Writes what has been sent without waiting for the end of the tick. */
  flush(): void;
  /** Resolves when it is no longer backed up, or has closed. */
  whenRoom(): Promise<unknown>;
  /** Who awaits the reply to this request. */
  callerOf(id: string): OutgoingCall | undefined;
  /** All who await replies, oldest first. */
  callers(): OutgoingCall[];
  /** Rejects a pending request that has run for too long, and cancels its handler. */
  giveUp(id: string, error: Error): void;
  /** Asks the worker to refuse those of these requests that it has not begun. */
  recall(ids: readonly string[]): void;
}

/** Checks the options that every kind of call takes. */
export function toCallSettings(
  options: Omit<RequestOptions, 'headers'> | undefined,
  defaultTimeoutMs: number,
): CallSettings {
  const timeoutMs =
    options?.timeout === undefined ? defaultTimeoutMs : toLimit(options.timeout, 'The timeout');
  const onProgress = options?.onProgress;
  if (onProgress !== undefined) requireFunction(onProgress, 'The onProgress option');
  return { timeoutMs, signal: toOptionalToken(options?.signal), onProgress };
}

import { TimeoutError, type Timer } from '../../loops/index.js';
import {
  invalidValue,
  isThenable,
  requireFunction,
  show,
  showMillis,
  type Token,
  toLimit,
  toOptionalToken,
} from '../../loops/internal.js';
import { Frame } from '../wire/frame.js';
import type { Connection } from './connection.js';
import { Pending } from './pending.js';
import { CANCEL, PING, REQUEST_HEADER } from '../wire/protocol.js';
import { decodeError } from './remote-errors.js';
import type { RequestOptions } from './types.js';

/** A side that ignores pings would otherwise be passed over for good. */
const SILENCE_MS = 30_000;

/** A request that awaits its reply. */
interface Call {
  readonly id: string;
  readonly number: number;
  readonly name: string;
  readonly resolve: (value: unknown) => void;
  readonly reject: (error: unknown) => void;
  /** Whether the caller wants the whole reply, failure or not. */
  readonly isWhole: boolean;
  readonly timeoutMs: number;
  readonly onProgress: ((value: unknown) => unknown) | undefined;
  /** The outbox's batch that holds it. */
  readonly batch: number;
  deadline: number;
  unsubscribe: (() => void) | undefined;
}

/** A session's outgoing requests: their ids, replies, progress and timeouts. */
export class Calls {
  readonly #connection: Connection;
  readonly #pending = new Pending<Call>();
  // One timer for all, set for the earliest deadline and left alone when a reply comes.
  #timer: Timer | undefined;
  #timerAt = Infinity;
  /** Set by a timeout, with the number of chunks that had been read by then. */
  #silence: { readonly chunks: number; readonly until: number; isPinged: boolean } | undefined;

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  get size(): number {
    return this.#pending.size;
  }

  owns(id: string): boolean {
    return this.#pending.owns(id);
  }

  /**
   * Whether a request has timed out and nothing has come since, as when the other side is blocked or frozen.
   * The first check sends a ping, whose answer ends the silence.
   */
  checkSilence(): boolean {
    const silence = this.#silence;
    if (!silence) return false;
    const connection = this.#connection;
    if (connection.chunks !== silence.chunks || connection.host.clock.monotonic() >= silence.until) {
      this.#silence = undefined;
    } else if (!silence.isPinged) {
      silence.isPinged = true;
      const id = this.#pending.defaultId(this.#pending.nextNumber());
      connection.sendNote(new Frame(PING, id, undefined, ''));
    }
    return this.#silence !== undefined;
  }

  /** Sends a request. Throws, with nothing sent, if that cannot be done. */
  begin(
    frame: Frame,
    options: RequestOptions | undefined,
    isWhole: boolean,
    resolve: Call['resolve'],
    reject: Call['reject'],
  ): void {
    const connection = this.#connection;
    const { outbox, settings } = connection;
    const name = frame.name!;
    const timeoutMs =
      options?.timeout === undefined ? settings.timeoutMs : toLimit(options.timeout, 'The timeout');
    const onProgress = options?.onProgress;
    if (onProgress !== undefined) requireFunction(onProgress, 'The onProgress option');
    const signal = toOptionalToken(options?.signal);
    signal?.throwIfRequested();
    connection.requireOpenTo(name);

    const pending = this.#pending;
    const number = pending.nextNumber();
    const hasDefaultId = frame.id === undefined && !settings.idGenerator;
    const id = (frame.id = hasDefaultId ? pending.defaultId(number) : this.#customId(frame));
    frame.isIdOneLine = true;
    const deadline = timeoutMs === Infinity ? Infinity : connection.host.clock.monotonic() + timeoutMs;
    const batch = outbox.flushed;
    const call: Call = {
      id,
      number,
      name,
      resolve,
      reject,
      isWhole,
      timeoutMs,
      onProgress,
      batch,
      deadline,
      unsubscribe: undefined,
    };
    // Before it is written, since an in-memory stream may bring the reply at once.
    pending.add(call, hasDefaultId);
    const isFirst = pending.size === 1;
    try {
      outbox.add(frame);
    } catch (error) {
      pending.delete(call);
      throw error;
    }
    if (isFirst) connection.onCallsChanged();
    if (deadline < this.#timerAt && pending.get(id) === call) this.#setTimer(deadline, timeoutMs);
    if (signal && pending.get(id) === call) this.#obey(signal, call);
  }

  /** Returns whether the frame was the reply to a pending request. */
  answer(frame: Frame): boolean {
    const call = this.#pending.get(frame.id!);
    if (!call) return false;
    this.#take(call);
    try {
      const failure = frame.extra && !call.isWhole ? decodeError(frame) : undefined;
      if (failure) call.reject(failure);
      else call.resolve(call.isWhole ? frame.toMessage() : this.#connection.decode(frame, call.name));
    } catch (error) {
      call.reject(error);
    }
    return true;
  }

  progress(id: string, frame: Frame): void {
    const call = this.#pending.get(id);
    if (!call) return;
    const { host } = this.#connection;
    call.deadline = host.clock.monotonic() + call.timeoutMs;
    try {
      const result = call.onProgress?.(this.#connection.decode(frame, call.name));
      if (isThenable(result)) result.then(undefined, (error: unknown) => host.report(error));
    } catch (error) {
      host.report(error);
    }
  }

  /** Rejects every pending request. With `cancel`, the other side is told that they are no longer wanted. */
  rejectAll(errorFor: (name: string, isWritten: boolean) => Error, cancel = false): void {
    const { outbox } = this.#connection;
    for (const call of this.#pending.list()) {
      // If the outbox is open, whatever is in it is going to be written.
      const error = errorFor(call.name, outbox.isOpen || call.batch < outbox.flushed);
      if (cancel) this.#giveUp(call, error);
      else if (this.#take(call)) call.reject(error);
    }
    this.#clearTimer();
  }

  #customId(frame: Frame): string {
    const { idGenerator } = this.#connection.settings;
    const id: unknown = frame.id ?? idGenerator!();
    if (typeof id !== 'string' || !/^\S(.*\S)?$/.test(id)) {
      throw invalidValue(
        `A request's id must be one line of text with no space at either end, not ${show(id)}.`,
      );
    }
    if (this.#pending.get(id))
      throw invalidValue(`The id ${show(id)} is in use by a request that is still pending.`);
    return id;
  }

  #obey(signal: Token, call: Call): void {
    call.unsubscribe = signal.subscribe((error) => this.#giveUp(call, error));
  }

  /** Returns whether it was still pending. */
  #take(call: Call): boolean {
    if (!this.#pending.delete(call)) return false;
    call.unsubscribe?.();
    if (this.#pending.size > 0) return true;
    // On any other link the timer holds the process no longer than the link does.
    if (this.#connection.link.isInMemory) this.#clearTimer();
    this.#connection.onCallsChanged();
    return true;
  }

  #giveUp(call: Call, error: Error): void {
    if (!this.#take(call)) return;
    call.reject(error);
    this.#connection.sendNote(new Frame(CANCEL, undefined, undefined, '', [[REQUEST_HEADER, call.id]]));
  }

  #setTimer(at: number, ms: number): void {
    const { host } = this.#connection;
    this.#timer ??= host.clock.createTimer(() => this.#expire(), { unref: host.isUnref });
    this.#timerAt = at;
    this.#timer.set(ms);
  }

  #clearTimer(): void {
    this.#timer?.clear();
    this.#timerAt = Infinity;
  }

  #expire(): void {
    const { host, link, chunks } = this.#connection;
    // A platform timer may fire a moment before the clock reads its time.
    const now = Math.max(host.clock.monotonic(), this.#timerAt);
    let next = Infinity;
    for (const call of this.#pending.list()) {
      const { name, deadline, timeoutMs } = call;
      if (deadline > now) {
        next = Math.min(next, deadline);
        continue;
      }
      if (name !== PING) this.#silence = { chunks, until: now + SILENCE_MS, isPinged: false };
      const message = `The request ${show(name)} got no reply from ${link.label} within ${showMillis(timeoutMs)}`;
      this.#giveUp(
        call,
        new TimeoutError(`${message}. Give it a longer timeout, or have its handler report progress.`),
      );
    }
    this.#timerAt = Infinity;
    if (next < Infinity && this.#pending.size > 0) this.#setTimer(next, next - now);
  }
}

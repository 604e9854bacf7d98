import { type Clock, TimeoutError } from '../../../loops/index.js';
import { invalidValue, isThenable, noop, show, showMillis, type Token } from '../../../loops/internal.js';
import type { Link } from '../../transport/link.js';
import type { Frame } from '../../wire/frame.js';
import { CANCEL, OVERRUN_HEADER, PING } from '../../wire/protocol.js';
import type { Batch } from './batch.js';
import type { OutgoingCall } from './callee.js';
import type { Codec } from '../values/codec.js';
import type { Dispatcher } from '../receiving/dispatcher.js';
import type { EndReport } from '../end-report.js';
import { Deadlines, NOT_TIMED, type Timed } from '../timing/deadlines.js';
import { createPing, noteAbout } from '../notes.js';
import type { Outbox } from './outbox.js';
import { Pending } from './pending.js';
import { decodeError } from '../values/remote-errors.js';
import type { Report } from '../report.js';
import type { Silence } from '../timing/silence.js';
import type { CallLine } from '../streams/call-streams.js';

/** A request that awaits its reply. */
interface PendingCall extends Timed {
  readonly id: string;
  readonly name: string;
  readonly caller: OutgoingCall;
  /** Its place in the outbox. */
  readonly batch: Batch;
  readonly start: number;
  end: number;
  unsubscribe: (() => void) | undefined;
}

/** What outgoing requests need of their session. */
export interface CallsOwner {
  readonly clock: Clock;
  readonly isUnref: boolean;
  readonly link: Pick<Link, 'label' | 'isInMemory'>;
  readonly codec: Pick<Codec, 'settings' | 'decode' | 'encodeFor'>;
  readonly outbox: Pick<Outbox, 'add' | 'addNote' | 'batch' | 'whenSent'>;
  readonly dispatcher: Pick<Dispatcher, 'isBehind' | 'postpone'>;
  readonly endReport: Pick<EndReport, 'silenceHint'>;
  readonly report: Report;
  readonly silence: Pick<Silence, 'suspect'>;
  /** The first reply is awaited, or the last one no longer is. */
  onChange(): void;
}

/** A session's outgoing requests: their ids, replies, progress and timeouts. */
export class Calls {
  readonly #owner: CallsOwner;
  readonly #pending = new Pending<PendingCall>();
  readonly #deadlines: Deadlines<PendingCall>;

  constructor(owner: CallsOwner) {
    this.#owner = owner;
    this.#deadlines = new Deadlines(owner.clock, (call) => this.#expire(call), { unref: owner.isUnref });
  }

  get size(): number {
    return this.#pending.size;
  }

  owns(id: string): boolean {
    return this.#pending.owns(id);
  }

  /** Sends a ping that nobody awaits. Its answer is dropped, as a late reply is. */
  sendPing(): void {
    this.#owner.outbox.addNote(createPing(this.#pending.defaultId(this.#pending.nextNumber())));
  }

  /** Sends a request. Throws, with nothing sent, if that cannot be done. */
  begin(frame: Frame, caller: OutgoingCall): void {
    const owner = this.#owner;
    const { outbox, clock, codec } = owner;
    const pending = this.#pending;
    const number = pending.nextNumber();
    const hasDefaultId = frame.id === undefined && !codec.settings.idGenerator;
    const id = (frame.id = hasDefaultId ? pending.defaultId(number) : this.#customId(frame));
    frame.isIdOneLine = true;
    const { timeoutMs, signal } = caller;
    const deadline = caller.deadline ?? (timeoutMs === Infinity ? Infinity : clock.monotonic() + timeoutMs);
    const { batch } = outbox;
    const call: PendingCall = {
      id,
      number,
      name: frame.name!,
      caller,
      batch,
      start: batch.size,
      end: batch.size,
      deadline,
      index: NOT_TIMED,
      unsubscribe: undefined,
    };
    caller.streams?.open(this.#lineOf(call, frame));
    // Before it is written, since an in-memory stream may bring the reply at once.
    pending.add(call, hasDefaultId);
    this.#deadlines.set(call, deadline);
    const isFirst = pending.size === 1;
    try {
      outbox.add(frame, call);
    } catch (error) {
      pending.delete(call);
      this.#deadlines.delete(call);
      this.#deadlines.releaseTimer();
      throw error;
    }
    if (isFirst) owner.onChange();
    if (signal && this.#isPending(call)) this.#obey(signal, call);
  }

  /** Returns whether the frame was the reply to a pending request. */
  answer(frame: Frame): boolean {
    const call = this.#pending.get(frame.id!);
    if (!call) return false;
    this.#take(call);
    const { dispatcher } = this.#owner;
    if (dispatcher.isBehind) dispatcher.postpone(frame, () => this.#settleLate(call, frame));
    else this.#settle(call, frame);
    return true;
  }

  progress(id: string, frame: Frame): void {
    const call = this.#pending.get(id);
    if (!call) return;
    const { clock, dispatcher } = this.#owner;
    if (call.index !== NOT_TIMED) this.#deadlines.set(call, clock.monotonic() + call.caller.timeoutMs);
    if (dispatcher.isBehind) dispatcher.postpone(frame, () => this.#tellProgress(call, frame));
    else this.#tellProgress(call, frame);
  }

  /** Returns whether the note was about a pending request. */
  onStreamNote(id: string, note: Frame): boolean {
    const call = this.#pending.get(id);
    call?.caller.streams?.onNote(note);
    return call !== undefined;
  }

  callerOf(id: string): OutgoingCall | undefined {
    return this.#pending.get(id)?.caller;
  }

  callers(): OutgoingCall[] {
    return this.#pending.list().map(({ caller }) => caller);
  }

  giveUp(id: string, error: Error): void {
    const call = this.#pending.get(id);
    if (call) this.#giveUp(call, error, true);
  }

  /** Rejects every pending request. With `cancel`, the other side is told that they are no longer wanted. */
  rejectAll(errorFor: (name: string, isWritten: boolean, items: number) => Error, cancel = false): void {
    for (const call of this.#pending.list()) {
      const error = errorFor(call.name, call.batch.isWritten, call.caller.streams?.receiver?.count ?? 0);
      if (cancel) this.#giveUp(call, error);
      else if (this.#take(call)) {
        call.batch.withdraw(call.start, call.end);
        call.caller.reject(error);
      }
    }
    this.#deadlines.releaseTimer();
  }

  /** The handler of an event that came before the reply may have given the call up. */
  #settleLate(call: PendingCall, reply: Frame): void {
    try {
      call.caller.signal?.throwIfRequested();
    } catch (error) {
      return call.caller.reject(error);
    }
    this.#settle(call, reply);
  }

  #settle({ caller, name }: PendingCall, reply: Frame): void {
    try {
      const failure = reply.extra && !caller.isWhole ? decodeError(reply) : undefined;
      const streamFailure = caller.streams?.errorFor(reply, failure);
      if (streamFailure ?? failure) caller.reject(streamFailure ? streamFailure.error : failure);
      else caller.resolve(caller.isWhole ? reply.toMessage() : this.#owner.codec.decode(reply, name));
    } catch (error) {
      caller.reject(error);
    }
  }

  #tellProgress({ caller, name }: PendingCall, note: Frame): void {
    // The call may have been given up while its progress waited behind events.
    if (caller.signal?.isRequested()) return;
    const { codec, report } = this.#owner;
    try {
      const result = caller.onProgress?.(codec.decode(note, name));
      if (isThenable(result)) result.then(undefined, (error: unknown) => report(error));
    } catch (error) {
      report(error);
    }
  }

  #lineOf(call: PendingCall, request: Frame): CallLine {
    const { clock, codec, outbox, report, link } = this.#owner;
    const isPending = (): boolean => this.#isPending(call);
    const setTimeoutRunning = (isRunning: boolean): void => {
      if (isPending())
        this.#deadlines.set(call, isRunning ? clock.monotonic() + call.caller.timeoutMs : Infinity);
    };
    const { label } = link;
    // A caller's own streams are bounded by their windows, and are no part of what a listener holds for its clients.
    return { clock, codec, outbox, report, request, label, isPending, setTimeoutRunning, onBuffered: noop };
  }

  #customId(frame: Frame): string {
    const { idGenerator } = this.#owner.codec.settings;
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

  #isPending(call: PendingCall): boolean {
    return this.#pending.get(call.id) === call;
  }

  #obey(signal: Token, call: PendingCall): void {
    call.unsubscribe = signal.subscribe((error) => this.#giveUp(call, error));
  }

  /** Returns whether it was still pending. */
  #take(call: PendingCall): boolean {
    if (!this.#pending.delete(call)) return false;
    this.#deadlines.delete(call);
    call.unsubscribe?.();
    if (this.#pending.size > 0) return true;
    // Any other link keeps the process alive anyway, so its timer can stay set for the next call.
    if (this.#owner.link.isInMemory) this.#deadlines.releaseTimer();
    this.#owner.onChange();
    return true;
  }

  #giveUp(call: PendingCall, error: Error, hasOverrun = false): void {
    if (!this.#take(call)) return;
    const isWritten = !call.batch.withdraw(call.start, call.end);
    if (isWritten) call.caller.onAbandoned?.();
    call.caller.reject(error);
    if (!isWritten) return;
    const cancel = noteAbout(CANCEL, call.id);
    this.#owner.outbox.addNote(hasOverrun ? cancel.add(OVERRUN_HEADER, 'true') : cancel, true);
  }

  #expire(call: PendingCall): void {
    if (call.name !== PING) this.#owner.silence.suspect();
    this.#giveUp(call, this.#timeoutError(call));
  }

  #timeoutError({ name, caller, batch }: PendingCall): TimeoutError {
    const { label } = this.#owner.link;
    const advice =
      this.#owner.endReport.silenceHint ?? 'Give it a longer timeout, or have its handler report progress.';
    const within = `within ${showMillis(caller.timeoutMs)}`;
    return new TimeoutError(
      batch.isWritten
        ? `The request ${show(name)} got no ${caller.streams?.receiver ? 'item' : 'reply'} from ${label} ${within}. ${advice}`
        : `The request ${show(name)} was not sent ${within}, since ${label} has not read what came before it. It did not run.`,
    );
  }
}

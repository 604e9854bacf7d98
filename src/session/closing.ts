import { type Clock, TimeoutError, type Timer } from '../../loops/index.js';
import { Deferred, toClock } from '../../loops/internal.js';
import { ProtocolError, type SessionEnd } from '../errors.js';
import type { Link } from '../transport/link.js';
import { Frame } from '../wire/frame.js';
import { GOODBYE, OWN_ID } from '../wire/protocol.js';
import type { Calls } from './sending/calls.js';
import type { Dispatcher } from './receiving/dispatcher.js';
import type { EndReport } from './end-report.js';
import type { Inbox } from './receiving/inbox.js';
import type { Outbox } from './sending/outbox.js';
import type { Output } from './output.js';
import type { SessionPump } from './owner.js';
import type { Reader } from './receiving/reader.js';
import { encodeError } from './values/remote-errors.js';
import type { Report } from './report.js';
import type { RunningHandlers } from './receiving/running-handlers.js';
import type { ServedStreams } from './streams/served-streams.js';

/** A child's pipes close a moment before its exit is known. Its pending requests wait this long to learn the cause. */
const EXIT_WAIT_MS = 500;
/** All that a dead child wrote is in its pipes, and is read within this many rounds. Any more is a grandchild's. */
const ROUNDS_AFTER_EXIT = 8;
/** About what the system's buffers can hold of what the other side sent before it saw the end. */
const LAST_INPUT_BYTES = 8 * 2 ** 20;

/** The parts of a session that its closing ends or waits for. */
export interface ClosingParts {
  readonly clock: Clock;
  readonly isUnref: boolean;
  readonly graceMs: number;
  readonly link: Link;
  readonly report: Report;
  readonly endReport: EndReport;
  readonly pump: Pick<SessionPump, 'isBlocked' | 'isDraining' | 'inNextTurn'>;
  readonly inbox: Pick<Inbox, 'length' | 'hasRequests'>;
  readonly outbox: Pick<Outbox, 'isOpen' | 'addNote' | 'flush' | 'end' | 'close'>;
  readonly output: Pick<Output, 'complete'>;
  readonly calls: Pick<Calls, 'size' | 'rejectAll'>;
  readonly handlers: Pick<RunningHandlers, 'count' | 'requests' | 'events' | 'messages' | 'cancelRequests'>;
  readonly streams: Pick<ServedStreams, 'onInputEnd'>;
  readonly dispatcher: Pick<Dispatcher, 'dispatchWaiting'>;
  reader(): Pick<Reader, 'chunks' | 'readOn' | 'end' | 'close'>;
  onClosed(): void;
  /** Nothing of the session is left. It may be called again. */
  onGone(): void;
}

/**
 * How a session ends. Either side or a failure begins it, which starts the grace. `#step` then goes through:
 *
 * 1. `#endOutput`, once the answers that are owed have been sent;
 * 2. `#onOutputGone`, once the stream has taken them all;
 * 3. `#finish`, once the input has ended or the child has exited;
 * 4. `#leaveIfDone`, once the link is released and the last handler has ended.
 *
 * A broken output skips to the second, and `abort` to the third.
 */
export class Closing {
  readonly #parts: ClosingParts;
  readonly #closed = new Deferred<SessionEnd>();
  #grace: Timer | undefined;
  #deadline = Infinity;
  #exitWait: Timer | undefined;
  #hasInput = true;
  #hasOutput = true;
  #isReviewDue = false;
  #isSettling = false;
  #isReleased = false;
  /** This side asked to close. */
  isRequested = false;
  /** No new request may be sent. */
  hasBegun = false;
  /** This side has ended its output in order, and runs no further request. */
  hasEndedOutput = false;
  /** Nothing more is read or written. */
  isOver = false;
  /** The id of the last request that came, which shows whether the other side is loopwire. */
  lastRequestId: string | undefined;

  constructor(parts: ClosingParts) {
    this.#parts = parts;
  }

  /** Begins to follow the link's streams and its exit. */
  watch(): void {
    const { link, endReport, pump } = this.#parts;
    const { readable, writable, exit } = link;
    // A child's exit says more than its pipes do.
    const note = (error: Error): void => {
      if (!exit) endReport.note(error);
    };
    readable.on('error', note);
    writable.on('error', note);
    for (const event of ['error', 'end', 'close']) readable.on(event, () => this.#onInputEnd());
    for (const event of ['error', 'finish', 'close']) writable.on(event, () => this.#onOutputGone());
    if (!readable.readable) pump.inNextTurn(() => this.#onInputEnd());
    if (!writable.writable) this.#onOutputGone();
    void exit?.then((end) => this.#onExit(end));
  }

  get closed(): Promise<SessionEnd> {
    this.#parts.endReport.isWatched = true;
    return this.#closed.promise;
  }

  get hasInput(): boolean {
    return this.#hasInput;
  }

  /** This process is about to exit, so the inbox cannot wait for a pause to end. */
  get mustDispatch(): boolean {
    return !this.#hasInput && this.#parts.link.isLifeline === true;
  }

  /** `close()`. Pending requests are given up at once. */
  request(graceMs?: number): Promise<unknown> {
    if (!this.isOver) {
      this.isRequested = true;
      this.#parts.endReport.reason = 'the session was closed';
      this.#begin(graceMs);
      // A close in order sends what was made before it, requests too.
      if (this.#parts.calls.size > 0) this.#parts.outbox.flush();
      this.#rejectCalls(true);
      this.review();
    }
    return this.#closed.promise;
  }

  /** Ends the session now. `error` is what broke it; without one, its time has run out. */
  abort(error?: Error): void {
    if (this.isOver) return;
    const { link, outbox, endReport } = this.#parts;
    if (error) this.#fail(error);
    else endReport.reason = 'the grace ran out';
    outbox.flush();
    const isOwing = this.#hasUnanswered || link.writable.writableLength > 0;
    if (this.#hasOutput && isOwing && !error)
      endReport.note(new TimeoutError(`The grace ran out before everything owed to ${link.label} was sent.`));
    this.#finish();
  }

  /** The other side has promised not to run what it has not answered. `refusal` is why, unless it is stopping. */
  onGoodbye(refusal?: Error): void {
    const { calls, endReport } = this.#parts;
    if (refusal) endReport.note(refusal);
    this.#begin();
    const why = refusal ? endReport.describe() : 'the other side is stopping';
    calls.rejectAll((name) => endReport.errorFor(name, false, why));
  }

  /** Takes the next step, after the code that is running has returned. */
  review(): void {
    if (!this.hasBegun || this.#isReviewDue) return;
    this.#isReviewDue = true;
    void Promise.resolve().then(() => {
      this.#isReviewDue = false;
      this.#step();
    });
  }

  get #hasUnanswered(): boolean {
    return this.#parts.handlers.requests > 0 || this.#parts.inbox.hasRequests;
  }

  #begin(graceMs?: number): void {
    const { clock, isUnref, pump, link } = this.#parts;
    if (this.isOver) return;
    if (!this.hasBegun && isUnref) link.keepAlive(true);
    this.hasBegun = true;
    // A peer that is stopping has the deadline.
    graceMs ??= pump.isDraining ? Infinity : this.#parts.graceMs;
    const deadline = clock.monotonic() + graceMs;
    if (deadline >= this.#deadline) return;
    this.#deadline = deadline;
    this.#grace ??= clock.createTimer(() => this.abort());
    this.#grace.set(graceMs);
  }

  #fail(error: Error): void {
    const parts = this.#parts;
    parts.endReport.note(error);
    // The other side is told what was wrong, which helps someone who is typing frames by hand.
    if (error instanceof ProtocolError && parts.link.isStrict)
      parts.outbox.addNote(encodeError(error, 'plain'));
  }

  #rejectCalls(cancel = false): void {
    const { calls, endReport } = this.#parts;
    calls.rejectAll(
      (name, isWritten, items) => endReport.errorFor(name, isWritten, undefined, items),
      cancel,
    );
  }

  #onInputEnd(): void {
    if (!this.#hasInput || this.isOver) return;
    const parts = this.#parts;
    const { calls, link } = parts;
    this.#hasInput = false;
    try {
      parts.reader().end();
    } catch (error) {
      this.#fail(error as Error);
    }
    link.onInputEnd?.();
    parts.streams.onInputEnd();
    this.#begin();
    if (link.exit && calls.size > 0) {
      this.#exitWait = toClock(undefined).createTimer(() => this.#rejectCalls());
      this.#exitWait.set(EXIT_WAIT_MS);
    } else this.#rejectCalls();
    parts.dispatcher.dispatchWaiting();
  }

  #onOutputGone(): void {
    if (!this.#hasOutput) return;
    const parts = this.#parts;
    this.#hasOutput = false;
    parts.outbox.close();
    parts.handlers.cancelRequests('the session has closed');
    this.#begin();
    parts.reader().readOn(LAST_INPUT_BYTES);
    this.review();
  }

  async #onExit(exit: SessionEnd): Promise<void> {
    this.#parts.endReport.noteExit(exit);
    if (this.isOver) return;
    this.#onOutputGone();
    this.#parts.reader().readOn(Infinity);
    await this.#untilQuiet(ROUNDS_AFTER_EXIT);
    this.#onInputEnd();
    this.#finish();
  }

  #step(): void {
    const { link, outbox, inbox, handlers, calls, pump } = this.#parts;
    if (this.isOver) return this.#leaveIfDone();
    if (outbox.isOpen) return this.#isOwing() ? undefined : this.#endOutput();
    if (this.#hasOutput || link.exit) return;
    if (!this.#hasInput) {
      const isAboutToDispatch = inbox.length > 0 && !pump.isBlocked && handlers.count === 0;
      return isAboutToDispatch ? undefined : this.#finish();
    }
    if (link.lingers || calls.size > 0 || this.#isSettling) return;
    // The input of such a link need never end, so it is read only while it has something.
    this.#isSettling = true;
    void this.#untilQuiet(Infinity).then(() => this.#finish());
  }

  /** Whether something may still have to be sent. */
  #isOwing(): boolean {
    const { inbox, handlers, pump } = this.#parts;
    const isBlocked = pump.isBlocked && !this.mustDispatch;
    if (handlers.requests > 0) return true;
    // Event handlers are not waited for here, since one may be awaiting close() itself.
    if (this.isRequested) return inbox.hasRequests && !isBlocked;
    return this.#hasInput || handlers.events > 0 || inbox.hasRequests || (inbox.length > 0 && !isBlocked);
  }

  #endOutput(): void {
    const parts = this.#parts;
    const mayKnowGoodbye = parts.link.isAccepted === true || OWN_ID.test(this.lastRequestId ?? '');
    this.hasEndedOutput = true;
    if (this.#hasInput && mayKnowGoodbye && !this.#hasUnanswered)
      parts.outbox.addNote(new Frame(GOODBYE, undefined, undefined, ''));
    parts.outbox.end();
  }

  /** Resolves when two turns of the event loop have brought no input. */
  async #untilQuiet(maxRounds: number): Promise<void> {
    const parts = this.#parts;
    const { pump } = parts;
    for (
      let round = 0, seen = -1;
      seen !== parts.reader().chunks && round < maxRounds && !this.isOver;
      round++
    ) {
      seen = parts.reader().chunks;
      await new Promise<void>((resolve) => pump.inNextTurn(() => pump.inNextTurn(resolve)));
    }
  }

  #finish(): void {
    if (this.isOver) return;
    const { link, outbox, endReport, handlers, output, report } = this.#parts;
    this.isOver = this.hasBegun = endReport.isFinal = true;
    this.#parts.reader().close();
    this.#grace?.clear();
    this.#exitWait?.clear();
    outbox.close();
    this.#rejectCalls();
    handlers.cancelRequests('the session has closed');
    if (this.#hasInput) link.onInputEnd?.();
    const released = link.destroy();
    void Promise.resolve(link.exit ?? released).then(async () => {
      this.#parts.onClosed();
      endReport.reportTo(report, this.isRequested);
      output.complete();
      this.#closed.resolve(endReport.end);
      await released;
      this.#isReleased = true;
      this.#leaveIfDone();
    });
  }

  #leaveIfDone(): void {
    const { inbox, handlers } = this.#parts;
    if (inbox.length > 0) return;
    handlers.messages?.complete();
    if (this.#isReleased && handlers.count === 0) this.#parts.onGone();
  }
}

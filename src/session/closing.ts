import { TimeoutError, type Timer } from '../../loops/index.js';
import { Deferred, toClock } from '../../loops/internal.js';
import { ProtocolError, type SessionEnd } from '../errors.js';
import { Frame } from '../wire/frame.js';
import type { Connection } from './connection.js';
import { GOODBYE, OWN_ID } from '../wire/protocol.js';
import { encodeError } from './remote-errors.js';

/** A child's pipes close a moment before its exit is known. Its pending requests wait this long to learn the cause. */
const EXIT_WAIT_MS = 500;
/** All that a dead child wrote is in its pipes, and is read within this many rounds. Any more is a grandchild's. */
const ROUNDS_AFTER_EXIT = 8;
/** About what the system's buffers can hold of what the other side sent before it saw the end. */
const LAST_INPUT_BYTES = 8 * 2 ** 20;

/**
 * How a connection ends. Either side or a failure begins it, which starts the grace. `#step` then goes through:
 *
 * 1. `#endOutput`, once the answers that are owed have been sent;
 * 2. `#onOutputGone`, once the stream has taken them all;
 * 3. `#finish`, once the input has ended or the child has exited;
 * 4. `#leaveIfSpent`, once the link is released and the last handler has ended.
 *
 * A broken output skips to the second, and `abort` to the third.
 */
export class Closing {
  readonly #connection: Connection;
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

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  /** Begins to follow the link's streams and its exit. */
  watch(): void {
    const { link, outcome, host } = this.#connection;
    const { readable, writable, exit } = link;
    // A child's exit says more than its pipes do.
    const note = (error: Error): void => void (exit ?? outcome.note(error));
    readable.on('error', note);
    writable.on('error', note);
    for (const event of ['error', 'end', 'close']) readable.on(event, () => this.#onInputEnd());
    for (const event of ['error', 'finish', 'close']) writable.on(event, () => this.#onOutputGone());
    if (!readable.readable) host.pump.inNextTurn(() => this.#onInputEnd());
    if (!writable.writable) this.#onOutputGone();
    void exit?.then((end) => this.#onExit(end));
  }

  get closed(): Promise<SessionEnd> {
    this.#connection.outcome.isWatched = true;
    return this.#closed.promise;
  }

  /** This process is about to exit, so the inbox cannot wait for a pause to end. */
  get mustDispatch(): boolean {
    return !this.#hasInput && this.#connection.link.isLifeline === true;
  }

  /** `close()`. Pending requests are given up at once. */
  request(graceMs?: number): Promise<unknown> {
    if (!this.isOver) {
      this.isRequested = true;
      this.#connection.outcome.reason = 'the session was closed';
      this.#begin(graceMs);
      this.#rejectCalls(true);
      this.review();
    }
    return this.#closed.promise;
  }

  /** Ends the session now. `error` is what broke it; without one, its time has run out. */
  abort(error?: Error): void {
    if (this.isOver) return;
    const { link, outbox, outcome } = this.#connection;
    if (error) this.#fail(error);
    else outcome.reason = 'the grace ran out';
    outbox.flush();
    if (this.#hasOutput && (this.#hasUnanswered || link.writable.writableLength > 0) && !error)
      outcome.note(new TimeoutError(`The grace ran out before everything owed to ${link.label} was sent.`));
    this.#finish();
  }

  /** The other side has promised not to run what it has not answered. `refusal` is why, unless it is stopping. */
  onGoodbye(refusal?: Error): void {
    const { calls, outcome } = this.#connection;
    if (refusal) outcome.note(refusal);
    this.#begin();
    const why = refusal ? outcome.describe() : 'the other side is stopping';
    calls.rejectAll((name) => outcome.errorFor(name, false, why));
  }

  /** Takes the next step, once the code that is running has had its say. */
  review(): void {
    if (!this.hasBegun || this.#isReviewDue) return;
    this.#isReviewDue = true;
    void Promise.resolve().then(() => {
      this.#isReviewDue = false;
      this.#step();
    });
  }

  get #hasUnanswered(): boolean {
    return this.#connection.work.requests > 0 || this.#connection.inbox.hasRequests;
  }

  #begin(graceMs?: number): void {
    const { host, link, settings } = this.#connection;
    if (this.isOver) return;
    if (!this.hasBegun && host.isUnref) link.keepAlive(true);
    this.hasBegun = true;
    // A peer that is stopping has the deadline.
    graceMs ??= host.pump.isDraining ? Infinity : settings.graceMs;
    const deadline = host.clock.monotonic() + graceMs;
    if (deadline >= this.#deadline) return;
    this.#deadline = deadline;
    this.#grace ??= host.clock.createTimer(() => this.abort());
    this.#grace.set(graceMs);
  }

  #fail(error: Error): void {
    const connection = this.#connection;
    connection.outcome.note(error);
    // Tells someone who is typing frames what was wrong.
    if (error instanceof ProtocolError && connection.link.isStrict)
      connection.sendNote(encodeError(error, 'plain'));
  }

  #rejectCalls(cancel = false): void {
    const { calls, outcome } = this.#connection;
    calls.rejectAll((name, isWritten) => outcome.errorFor(name, isWritten), cancel);
  }

  #onInputEnd(): void {
    if (!this.#hasInput || this.isOver) return;
    const connection = this.#connection;
    const { calls, link, decoder } = connection;
    this.#hasInput = false;
    try {
      decoder.end();
    } catch (error) {
      this.#fail(error as Error);
    }
    link.onInputEnd?.();
    this.#begin();
    if (link.exit && calls.size > 0)
      (this.#exitWait = toClock(undefined).createTimer(() => this.#rejectCalls())).set(EXIT_WAIT_MS);
    else this.#rejectCalls();
    connection.dispatchWaiting();
  }

  #onOutputGone(): void {
    if (!this.#hasOutput) return;
    const connection = this.#connection;
    this.#hasOutput = false;
    connection.outbox.close();
    connection.work.cancelRequests('the session has closed');
    this.#begin();
    connection.readOn(LAST_INPUT_BYTES);
    this.review();
  }

  async #onExit(exit: SessionEnd): Promise<void> {
    this.#connection.outcome.noteExit(exit);
    if (this.isOver) return;
    this.#onOutputGone();
    this.#connection.readOn(Infinity);
    await this.#untilQuiet(ROUNDS_AFTER_EXIT);
    this.#onInputEnd();
    this.#finish();
  }

  #step(): void {
    const { link, outbox, inbox, work, calls, host } = this.#connection;
    if (this.isOver) return this.#leaveIfSpent();
    if (outbox.isOpen) return this.#isOwing() ? undefined : this.#endOutput();
    if (this.#hasOutput || link.exit) return;
    if (!this.#hasInput) {
      const isAboutToDispatch = inbox.length > 0 && !host.pump.isBlocked && work.count === 0;
      return isAboutToDispatch ? undefined : this.#finish();
    }
    if (link.lingers || calls.size > 0 || this.#isSettling) return;
    // The input of such a link need never end, so it is read only while it has something.
    this.#isSettling = true;
    void this.#untilQuiet(Infinity).then(() => this.#finish());
  }

  /** Whether something may still have to be sent. */
  #isOwing(): boolean {
    const { inbox, work, host } = this.#connection;
    const isBlocked = host.pump.isBlocked && !this.mustDispatch;
    if (work.requests > 0) return true;
    // Event handlers are not waited for here, since one may be awaiting close() itself.
    if (this.isRequested) return inbox.hasRequests && !isBlocked;
    return this.#hasInput || work.events > 0 || inbox.hasRequests || (inbox.length > 0 && !isBlocked);
  }

  #endOutput(): void {
    const connection = this.#connection;
    const mayKnowGoodbye = connection.link.isAccepted === true || OWN_ID.test(connection.lastRequestId ?? '');
    this.hasEndedOutput = true;
    if (this.#hasInput && mayKnowGoodbye && !this.#hasUnanswered)
      connection.sendNote(new Frame(GOODBYE, undefined, undefined, ''));
    connection.outbox.end();
  }

  /** Resolves when two turns of the event loop have brought no input. */
  async #untilQuiet(maxRounds: number): Promise<void> {
    const connection = this.#connection;
    const { pump } = connection.host;
    for (let round = 0, seen = -1; seen !== connection.chunks && round < maxRounds && !this.isOver; round++) {
      seen = connection.chunks;
      await new Promise<void>((resolve) => pump.inNextTurn(() => pump.inNextTurn(resolve)));
    }
  }

  #finish(): void {
    if (this.isOver) return;
    const { link, outbox, outcome, work, host, output } = this.#connection;
    this.isOver = this.hasBegun = true;
    this.#grace?.clear();
    this.#exitWait?.clear();
    outbox.close();
    this.#rejectCalls();
    work.cancelRequests('the session has closed');
    if (this.#hasInput) link.onInputEnd?.();
    const released = link.destroy();
    void Promise.resolve(link.exit ?? released).then(async () => {
      host.onClosed(this.#connection);
      outcome.report();
      output.complete();
      this.#closed.resolve(outcome.end);
      await released;
      this.#isReleased = true;
      this.#leaveIfSpent();
    });
  }

  #leaveIfSpent(): void {
    const connection = this.#connection;
    const { pump } = connection.host;
    if (connection.inbox.length === 0) connection.messages?.complete();
    if (this.#isReleased && connection.isIdle && pump.connections.delete(connection)) pump.onChange();
  }
}

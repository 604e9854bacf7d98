import { messageOf, show, TimeoutError } from '../../loops/errors.js';
import { Deferred } from '../../loops/support/deferred.js';
import { type Timer, toClock } from '../../loops/time/clock.js';
import { nextTurn } from '../../loops/time/turn.js';
import { ProtocolError, SessionClosedError, type SessionEnd } from '../errors.js';
import { Frame } from '../wire/frame.js';
import type { Connection } from './connection.js';
import { GOODBYE, OWN_ID } from './protocol.js';
import { encodeError } from './remote-errors.js';

/** A child's pipes close a moment before its exit is known. Its pending requests wait this long to learn the cause. */
const EXIT_WAIT_MS = 500;
/** All that a dead child wrote is in its pipes, and is read within this many rounds. Any more is a grandchild's. */
const ROUNDS_AFTER_EXIT = 8;
/** How the other side's going away shows on a stream. It is no news to anyone. */
const HANG_UPS = ['EPIPE', 'ECONNRESET', 'ERR_STREAM_DESTROYED'];

/**
 * How a connection ends. In order: answers that are owed are sent, the output ends, the input ends, the link
 * is released. Whatever begins that also starts the grace, and every way leads to `#finish`.
 */
export class Closing {
  readonly #connection: Connection;
  readonly #closed = new Deferred<SessionEnd>();
  #end: SessionEnd = {};
  #grace: Timer | undefined;
  #deadline = Infinity;
  #exitWait: Timer | undefined;
  #hasInput = true;
  #isFlushed = false;
  #isReviewDue = false;
  #isSettling = false;
  /** Whether anyone has been told, or will be, of the error that ends the session. */
  #isWatched = false;
  #isReleased = false;
  #hasTimedOut = false;
  /** This side asked to close. */
  isRequested = false;
  /** No new request may be sent. */
  hasBegun = false;
  /** This side has ended its output in order, and runs no further request. */
  hasEndedOutput = false;
  /** Nothing more is read or written. */
  isOver = false;
  /** The child has exited, so what is left in its pipes is read even into a full inbox. */
  mustRead = false;

  constructor(connection: Connection) {
    this.#connection = connection;
    const { readable, writable, exit } = connection.link;
    const onError = (error: Error): void => void (exit ?? this.#note(error));
    readable
      .on('error', onError)
      .on('end', () => this.#onInputEnd())
      .on('close', () => this.#onInputEnd());
    writable
      .on('error', (error) => (onError(error), this.#onOutputLost()))
      .on('close', () => this.#onOutputLost());
    writable.on('finish', () => this.#onOutputLost());
    if (!readable.readable) nextTurn(() => this.#onInputEnd());
    if (!writable.writable) this.#onOutputLost();
    void exit?.then((end) => this.#onExit(end));
  }

  get closed(): Promise<SessionEnd> {
    this.#isWatched = true;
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
      this.#begin(graceMs);
      this.#connection.calls.rejectAll((name, isWritten) => this.errorFor(name, isWritten), true);
      this.review();
    }
    return this.#closed.promise;
  }

  /** Ends the session now. `error` is what broke it; without one, its time has run out. */
  abort(error?: Error): void {
    if (this.isOver) return;
    const { link, outbox, work, inbox } = this.#connection;
    this.#complain(error);
    outbox.flush();
    const isCutShort = work.requests > 0 || inbox.hasRequests || link.writable.writableLength > 0;
    this.#hasTimedOut = !error;
    if (error) this.#note(error);
    else if (isCutShort && !this.#isFlushed) {
      this.#note(new TimeoutError(`The grace ran out before everything owed to ${link.label} was sent.`));
    }
    this.#finish();
  }

  /** The other side has promised not to run what it has not answered. `refusal` is why, unless it is stopping. */
  onGoodbye(refusal?: Error): void {
    if (refusal) this.#note(refusal);
    this.#begin();
    const why = refusal ? this.describe() : 'the other side is stopping';
    this.#connection.calls.rejectAll((name) => this.errorFor(name, false, why));
  }

  /** The other side reports a failure that belongs to no request. */
  onComplaint(error: Error & { code: unknown }): void {
    if (error.code === 'ERR_PROTOCOL') this.#note(error);
    else this.#connection.host.report(error);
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

  errorFor(name: string, isWritten: boolean, why = this.describe()): SessionClosedError {
    const { link, output } = this.#connection;
    this.#isWatched = true;
    const written = isWritten && (link.exit === undefined || (link.pid ?? link.threadId) !== undefined);
    const what = `The request ${show(name)} to ${link.label} ${written ? 'got no reply' : 'did not run'}`;
    return new SessionClosedError(`${what}: ${why}`, { ...this.#end, stderr: output.tail, written });
  }

  /** Why the session ended, or is ending. */
  describe(): string {
    const { error, exitCode, signal } = this.#end;
    const exit = signal
      ? `it was killed by ${signal}`
      : exitCode === undefined
        ? ''
        : `it exited with code ${exitCode}`;
    if (error) return exit ? `${exit}. ${messageOf(error)}` : messageOf(error);
    if (this.#hasTimedOut && !exit) return 'the grace ran out';
    return exit || (this.isRequested ? 'the session was closed' : 'the other side closed the session');
  }

  /** Tells someone who is typing frames what was wrong. */
  #complain(error: unknown): void {
    if (error instanceof ProtocolError && this.#connection.link.isStrict)
      this.#connection.sendNote(encodeError(error, 'plain'));
  }

  #note(error: Error): void {
    if (!this.isOver) this.#end = { error, ...this.#end };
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

  #onInputEnd(): void {
    if (!this.#hasInput || this.isOver) return;
    const connection = this.#connection;
    const { calls, link, decoder } = connection;
    this.#hasInput = false;
    try {
      decoder.end();
    } catch (error) {
      this.#complain(error);
      this.#note(error as Error);
    }
    link.onInputEnd?.();
    this.#begin();
    const reject = (): void => calls.rejectAll((name, isWritten) => this.errorFor(name, isWritten));
    if (link.exit && calls.size > 0)
      (this.#exitWait = toClock(undefined).createTimer(reject)).set(EXIT_WAIT_MS);
    else reject();
    connection.dispatchWaiting();
  }

  #onOutputLost(): void {
    const { outbox, work } = this.#connection;
    if (this.#isFlushed) return;
    this.#isFlushed = true;
    outbox.close();
    work.cancelRequests('the session has closed');
    this.#begin();
    this.review();
  }

  async #onExit(end: SessionEnd): Promise<void> {
    this.#end = { ...this.#end, ...end };
    if (this.isOver) return;
    this.mustRead = true;
    this.#onOutputLost();
    this.#connection.dispatchWaiting();
    await this.#untilQuiet(ROUNDS_AFTER_EXIT);
    this.#onInputEnd();
    this.#finish();
  }

  #step(): void {
    const { link, outbox, inbox, work, host } = this.#connection;
    if (this.isOver) return this.#leaveIfSpent();
    if (outbox.isOpen) {
      if (this.#isOwing()) return;
      const isKnown = link.isAccepted === true || OWN_ID.test(this.#connection.lastRequestId ?? '');
      const isClear = !inbox.hasRequests && work.requests === 0;
      if (this.#hasInput && isKnown && isClear)
        this.#connection.sendNote(new Frame(GOODBYE, undefined, undefined, ''));
      this.hasEndedOutput = true;
      return outbox.end();
    }
    if (!this.#isFlushed || link.exit) return;
    if (!this.#hasInput)
      return inbox.length > 0 && !host.pump.isBlocked && work.count === 0 ? undefined : this.#finish();
    if (link.lingers || this.#isSettling || this.#connection.calls.size > 0) return;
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

  /** Resolves when two turns of the event loop have brought no input. */
  async #untilQuiet(maxRounds: number): Promise<void> {
    const connection = this.#connection;
    for (let round = 0, seen = -1; seen !== connection.chunks && round < maxRounds && !this.isOver; round++) {
      seen = connection.chunks;
      await new Promise<void>((resolve) => nextTurn(() => nextTurn(resolve)));
    }
  }

  #finish(): void {
    if (this.isOver) return;
    const { link, outbox, calls, work, host, output } = this.#connection;
    this.isOver = this.hasBegun = true;
    this.#grace?.clear();
    this.#exitWait?.clear();
    outbox.close();
    calls.rejectAll((name, isWritten) => this.errorFor(name, isWritten));
    work.cancelRequests('the session has closed');
    if (this.#hasInput) link.onInputEnd?.();
    const released = link.destroy();
    void Promise.resolve(link.exit ?? released).then(async () => {
      const { error } = this.#end;
      const isNews = error && !HANG_UPS.includes((error as NodeJS.ErrnoException).code ?? '');
      host.onClosed(this.#connection);
      if (isNews) host.report(error, this.#isWatched);
      output.complete();
      this.#closed.resolve(this.#end);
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

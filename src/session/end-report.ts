import { messageOf, show } from '../../loops/internal.js';
import { SessionClosedError, type SessionEnd } from '../errors.js';
import type { Connection } from './connection.js';

/** How the other side's going away shows on a stream. It is no news to anyone. */
const HANG_UPS = ['EPIPE', 'ECONNRESET', 'ERR_STREAM_DESTROYED'];

/** Why a session ends, and who has been told. */
export class Outcome {
  readonly #connection: Connection;
  end: SessionEnd = {};
  /** The reason to give when there is neither an error nor an exit. */
  reason = 'the other side closed the session';
  /** Whether anyone has been told, or will be, of the error that ends the session. */
  isWatched = false;
  #hasToldExit = false;

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  /** The first error stands. One that comes after the end is of the ending's own making. */
  note(error: Error): void {
    if (!this.#connection.closing.isOver) this.end = { error, ...this.end };
  }

  noteExit(exit: SessionEnd): void {
    this.end = { ...this.end, ...exit };
  }

  describe(): string {
    const { error, exitCode, signal } = this.end;
    let exit = exitCode === undefined ? '' : `it exited with code ${exitCode}`;
    if (signal) exit = `it was killed by ${signal}`;
    if (error) return exit ? `${exit}. ${messageOf(error)}` : messageOf(error);
    return exit || this.reason;
  }

  /** The error for a request that will get no reply. */
  errorFor(name: string, isWritten: boolean, why = this.describe()): SessionClosedError {
    const { link, output } = this.#connection;
    if (this.end.error) this.isWatched = true;
    this.#hasToldExit ||= (this.end.signal ?? this.end.exitCode) !== undefined;
    const neverStarted = link.exit !== undefined && (link.pid ?? link.threadId) === undefined;
    const written = isWritten && !neverStarted;
    const what = `The request ${show(name)} to ${link.label} ${written ? 'got no reply' : 'did not run'}`;
    return new SessionClosedError(`${what}: ${why}`, { ...this.end, stderr: output.tail, written });
  }

  /** Makes the error an event of the peer, and likewise a child's crash that nobody would hear of. */
  report(): void {
    const { host, link, closing } = this.#connection;
    const { error, exitCode, signal } = this.end;
    if (error) {
      if (!HANG_UPS.includes((error as NodeJS.ErrnoException).code ?? '')) host.report(error, this.isWatched);
    } else if ((signal ?? exitCode) && !this.isWatched && !this.#hasToldExit && !closing.isRequested) {
      host.report(
        new SessionClosedError(`The session with ${link.label} ended: ${this.describe()}`, this.end),
      );
    }
  }
}

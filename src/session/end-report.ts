import { briefReports, messageOf, show } from '../../loops/internal.js';
import { SessionClosedError, type SessionEnd } from '../errors.js';
import type { Link } from '../transport/link.js';
import type { Output } from './output.js';
import type { Report } from './report.js';

/** The errors of a stream whose other side has gone. They are not reported, since that is an ordinary end. */
const HANG_UPS = ['EPIPE', 'ECONNRESET', 'ERR_STREAM_DESTROYED'];

/** Why a session ends, and who has been told. */
export class EndReport {
  readonly #link: Link;
  readonly #output: Pick<Output, 'tail' | 'isAllShown'>;
  end: SessionEnd = {};
  /** The reason to give when there is neither an error nor an exit. */
  reason = 'the other side closed the session';
  /** Whether anyone has been told, or will be, of the error that ends the session. */
  isWatched = false;
  /** Set once the session is over. An error after that is a result of the ending, not its cause. */
  isFinal = false;
  /** The framing's likely reason for a request without a reply. It is cleared by the first frame that comes. */
  silenceHint: string | undefined;
  #hasToldExit = false;

  constructor(link: Link, output: Pick<Output, 'tail' | 'isAllShown'>, silenceHint: string | undefined) {
    this.silenceHint = silenceHint;
    this.#link = link;
    this.#output = output;
  }

  /** Only the first error is kept. */
  note(error: Error): void {
    if (!this.isFinal) this.end = { error, ...this.end };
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

  /** The error for a request that will get no reply, or no more than the `items` that its stream has had. */
  errorFor(name: string, isWritten: boolean, why = this.describe(), items = 0): SessionClosedError {
    const link = this.#link;
    if (this.end.error) this.isWatched = true;
    this.#hasToldExit ||= (this.end.signal ?? this.end.exitCode) !== undefined;
    const neverStarted = link.exit !== undefined && (link.pid ?? link.threadId) === undefined;
    const written = isWritten && !neverStarted;
    let outcome = written ? 'got no reply' : 'did not run';
    if (items > 0) outcome = `was cut short after ${items} ${items === 1 ? 'item' : 'items'}`;
    const what = `The request ${show(name)} to ${link.label} ${outcome}`;
    const { error, signal, exitCode } = this.end;
    const isUnexplained = written && this.silenceHint !== undefined && !(error ?? signal ?? exitCode);
    return this.#toError(what, written, isUnexplained ? `${why}. ${this.silenceHint}` : why);
  }

  /** The error for the end of the session itself. A report of it is one line, unless it has stderr that was not shown. */
  endError(what: string, written: boolean): SessionClosedError {
    const why = this.describe();
    const error = this.#toError(what, written, why);
    const brief = `${error.name}: ${what}: ${why}`;
    if (!error.stderr) briefReports.set(error, brief);
    else if (this.#output.isAllShown) briefReports.set(error, `${brief} (its stderr is above)`);
    return error;
  }

  #toError(what: string, written: boolean, why: string): SessionClosedError {
    return new SessionClosedError(`${what}: ${why}`, { ...this.end, stderr: this.#output.tail, written });
  }

  /** Reports the error that ended the session, or a child's crash that nobody else would hear of. */
  reportTo(report: Report, wasRequested: boolean): void {
    const { error, exitCode, signal } = this.end;
    if (error) {
      if (!HANG_UPS.includes((error as NodeJS.ErrnoException).code ?? '')) report(error, this.isWatched);
    } else if ((signal ?? exitCode) && !this.isWatched && !this.#hasToldExit && !wasRequested) {
      report(
        new SessionClosedError(`The session with ${this.#link.label} ended: ${this.describe()}`, this.end),
      );
    }
  }
}

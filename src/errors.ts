import { LoopwireError } from '../loops/index.js';
import { printable } from '../loops/internal.js';

const MAX_LINE_CHARS = 400;
/** Escape codes that set a colour, clear the line, move along it or hide the cursor. */
// eslint-disable-next-line no-control-regex -- They are what is looked for.
const STYLES = /\x1b\[[\d;?]*[mKGhl]/g;
/** A line of a stack trace, as Node, Java and .NET print it. */
const STACK_FRAME = /^\s+at \S/;

/**
 * @internal The last lines of what a child printed, fit for an error's message. Colours, progress that was overwritten
 * and all but the top of each stack trace are left out, since they would push out the reason for a crash.
 */
export function lastLines(text: string, count: number): string[] {
  const lines = text.replace(STYLES, '').split('\n');
  const visible = lines.map((line) => line.trimEnd().split('\r').at(-1)!).filter((line) => line !== '');
  const isDeepFrame = (index: number): boolean =>
    [index - 2, index - 1, index].every((at) => STACK_FRAME.test(visible[at] ?? ''));
  const kept = visible.filter((_, index) => !isDeepFrame(index));
  return kept.slice(-count).map((line) => printable(shorten(line)));
}

function shorten(line: string): string {
  const half = MAX_LINE_CHARS / 2;
  return line.length > MAX_LINE_CHARS ? `${line.slice(0, half)}...${line.slice(-half)}` : line;
}

/** The other side sent something that is not the protocol, or is over a limit. */
export class ProtocolError extends LoopwireError {
  override name = 'ProtocolError';

  constructor(message: string, options?: ErrorOptions) {
    super('ERR_PROTOCOL', message, options);
  }
}

/** @internal A listener's sessions held too much, and this one the most. As a `ProtocolError`, the client is told of it. */
export class ListenerFullError extends ProtocolError {
  override readonly code: string = 'ERR_LISTENER_FULL';
}

/** How a session ended. After a clean close of a session that is not a child's, it is empty. */
export interface SessionEnd {
  /** What broke the session, if it did not end in order. */
  readonly error?: Error;
  /** A child's exit code, unless a signal ended it. */
  readonly exitCode?: number;
  /** The signal that ended a child. */
  readonly signal?: NodeJS.Signals;
}

/** A request got no reply because its session closed. `cause` is what broke the session, if anything did. */
export class SessionClosedError extends LoopwireError {
  override name = 'SessionClosedError';
  readonly exitCode: number | undefined;
  readonly signal: NodeJS.Signals | undefined;
  /** The last 4 KiB that a child wrote to stderr. */
  readonly stderr: string;
  /** Whether the request had been written. If not, the other side has not run it and never will. */
  readonly written: boolean;

  constructor(message: string, details: SessionEnd & { stderr?: string; written?: boolean } = {}) {
    const { error, exitCode, signal, stderr = '', written = false } = details;
    const tail = lastLines(stderr, 12).join('\n  ');
    super(
      'ERR_SESSION_CLOSED',
      tail ? `${message}\nIts stderr ended with:\n  ${tail}` : message,
      error && { cause: error },
    );
    this.exitCode = exitCode;
    this.signal = signal;
    this.stderr = stderr;
    this.written = written;
  }
}

/** The other side answered with a failure. The plain fields of what it threw are copied onto this error. */
export class RemoteError extends Error {
  override name = 'RemoteError';
  /** The `name` of the error on the other side. */
  readonly remoteName: string;
  /** The `code` of the error on the other side, or `ERR_REMOTE` if it had none. */
  readonly code: string | number;
  /** The stack on the other side, if it was sent. */
  readonly remoteStack: string | undefined;
  /** What an `AggregateError` on the other side was made of. Each error among them is a `RemoteError`. */
  declare readonly errors?: readonly unknown[];

  constructor(
    message: string,
    details: ErrorOptions & { remoteName?: string; code?: string | number; remoteStack?: string } = {},
  ) {
    super(message, details.cause === undefined ? undefined : { cause: details.cause });
    this.remoteName = details.remoteName ?? 'Error';
    this.code = details.code ?? 'ERR_REMOTE';
    this.remoteStack = details.remoteStack;
  }
}

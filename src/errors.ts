import { LoopwireError } from '../loops/index.js';
import { printable } from '../loops/internal.js';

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
    const tail = stderr.trimEnd().split(/\r?\n/).slice(-12).map(printable).join('\n  ');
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

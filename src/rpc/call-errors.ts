// Tells the caller, from the way a call failed, whether it ran.
import { CancelledError, TimeoutError } from '../../loops/index.js';
import { messageOf } from '../../loops/internal.js';
import { ProtocolError, RemoteError, SessionClosedError } from '../errors.js';
import { origins } from '../session/values/error-details.js';
import { fillInstance } from '../session/values/message-classes.js';
import { failedReplyOf, setErrors } from '../session/values/remote-errors.js';
import { PossiblyProcessedCallError, ProcessedCallError, UnprocessedCallError } from './errors.js';

/** A class of errors that a client rebuilds when a method throws one of that name. Its constructor is not run. */
export type ErrorClass = abstract new (...args: never[]) => Error;

/** The error for a call that was never sent, or was turned away. */
export function unprocessed(name: string, cause: unknown, Kind = UnprocessedCallError, how = ''): unknown {
  if (cause instanceof CancelledError) return cause;
  return new Kind(`The call ${name} did not run${how}: ${messageOf(cause)}`, { cause });
}

/** The error for a request that was sent and then rejected with `cause`. */
export function toCallError(name: string, cause: unknown, classes: readonly ErrorClass[]): unknown {
  if (cause instanceof SessionClosedError && !cause.written) return unprocessed(name, cause);
  if (cause instanceof SessionClosedError || cause instanceof TimeoutError) {
    return new PossiblyProcessedCallError(`The call ${name} may or may not have run: ${cause.message}`, {
      cause,
    });
  }
  if (cause instanceof CancelledError) return cause;
  const reply = failedReplyOf(cause);
  if (!reply || reply.fault === 'unencodable' || cause instanceof ProtocolError) {
    return new ProcessedCallError(`The call ${name} ran, but its result is lost: ${messageOf(cause)}`, {
      cause,
    });
  }
  if (reply.fault !== undefined) return unprocessed(name, cause);
  const listed = classes.find((type) => type.name === reply.className);
  return listed && cause instanceof RemoteError ? rebuild(listed, cause) : cause;
}

function rebuild(type: ErrorClass, remote: RemoteError): Error {
  const options = 'cause' in remote ? { cause: remote.cause } : undefined;
  const error = Reflect.construct(Error, [remote.message, options], type) as Error;
  const fields: Record<string, unknown> = { ...remote, name: remote.remoteName };
  delete fields.remoteName;
  if (remote.code === 'ERR_REMOTE') delete fields.code;
  if (remote.remoteStack !== undefined) error.stack = remote.remoteStack;
  if (remote.errors && !('errors' in fields)) setErrors(error, remote.errors);
  origins.set(error, origins.get(remote)!);
  return fillInstance(error, fields);
}

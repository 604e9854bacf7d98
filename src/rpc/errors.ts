import { LoopwireError } from '../../loops/index.js';
import { type Address, parseAddress } from '../transport/address.js';

/** The call did not run, so it is safe to repeat. `cause` says what kept it from running. */
export class UnprocessedCallError extends LoopwireError {
  override name = 'UnprocessedCallError';

  constructor(message: string, options?: ErrorOptions) {
    super('ERR_CALL_UNPROCESSED', message, options);
  }
}

/** The call did not run in any of its tries. `cause` is the last reason. */
export class RetriesCountExceededError extends UnprocessedCallError {
  override name = 'RetriesCountExceededError';
  override readonly code: string = 'ERR_TOO_MANY_RETRIES';
}

/** The call did not run, since it was sent on too many times. */
export class RedirectCountExceededError extends UnprocessedCallError {
  override name = 'RedirectCountExceededError';
  override readonly code: string = 'ERR_TOO_MANY_REDIRECTS';
}

/** The call was sent and no answer came, so it may have run. `cause` is the timeout or the lost connection. */
export class PossiblyProcessedCallError extends LoopwireError {
  override name = 'PossiblyProcessedCallError';

  constructor(message: string, options?: ErrorOptions) {
    super('ERR_CALL_POSSIBLY_PROCESSED', message, options);
  }
}

/** The call ran, but its result could not be encoded or decoded. */
export class ProcessedCallError extends LoopwireError {
  override name = 'ProcessedCallError';

  constructor(message: string, options?: ErrorOptions) {
    super('ERR_CALL_PROCESSED', message, options);
  }
}

/** Thrown by a method or an interceptor that has done nothing yet, to send the client to another server. */
export class Redirect extends LoopwireError {
  override name = 'Redirect';
  readonly address: string;

  constructor(address: Address) {
    const { text } = parseAddress(address);
    super('ERR_REDIRECT', `Call ${text} instead`);
    this.address = text;
  }
}

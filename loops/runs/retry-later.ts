import { LoopwireError } from '../support/errors.js';
import { showMillis, type Span, toLength } from '../time/duration.js';

/**
 * Asks for another try after `span`. A run that has `retry` throws it to set the wait, in place of the backoff. A
 * service's method or interceptor that has done nothing yet throws it to have the client call again.
 */
export class RetryLater extends LoopwireError {
  override name = 'RetryLater';
  /** In milliseconds. */
  readonly delay: number;

  constructor(span: Span = 0) {
    const ms = toLength(span, 'The wait before a retry');
    super('ERR_RETRY_LATER', `Try again in ${showMillis(ms)}`);
    this.delay = ms;
  }
}

import { backoffFor } from '../supervision/restart.js';
import { requireCount } from '../support/errors.js';
import { requireOptions } from '../support/options.js';
import { type Span, toLength } from '../time/duration.js';
import { RetryLater } from './retry-later.js';

/** How a failed run is tried again before it counts as failed. */
export interface RetryOptions {
  /** The most tries of one run, the first included. */
  readonly attempts: number;
  /** The wait before the second try, doubled for each after it. A `RetryLater` sets its own. Default: 1 s. */
  readonly backoff?: Span;
  /** The longest wait. Default: 30 s, or `backoff` if that is longer. */
  readonly maxBackoff?: Span;
}

/** @internal The `retry` option, checked. */
export class RetryPolicy {
  readonly maxAttempts: number;
  readonly #backoffMs: number;
  readonly #maxBackoffMs: number;

  constructor(retry: RetryOptions = { attempts: 1 }) {
    requireOptions(retry, 'retry', ['attempts', 'backoff', 'maxBackoff']);
    this.maxAttempts = requireCount(retry.attempts, 'retry.attempts', 1);
    this.#backoffMs = toLength(retry.backoff ?? 1000, 'retry.backoff');
    this.#maxBackoffMs = toLength(retry.maxBackoff ?? Math.max(30_000, this.#backoffMs), 'retry.maxBackoff');
  }

  /** The milliseconds to wait after this attempt has failed with this error. */
  waitAfter(attempt: number, error: unknown): number {
    return error instanceof RetryLater
      ? error.delay
      : backoffFor(attempt, this.#backoffMs, this.#maxBackoffMs);
  }
}

import { invalidArgument, requireCount, show } from '../support/errors.js';
import { requireOptions } from '../support/options.js';
import { type Span, toLength } from '../time/duration.js';

/** When and how fast a failed member is started again. Each member has its own count. */
export interface RestartOptions {
  /** The most restarts within the window. One more failure fails the group. Default: 5. */
  readonly max?: number;
  /** The sliding window. Default: 1 minute. */
  readonly within?: Span;
  /** The first wait, doubled for each restart in the window and shortened at random by up to half. Default: 100 ms. */
  readonly backoff?: Span;
  /** The longest wait. Default: 30 s, or `backoff` if that is longer. */
  readonly maxBackoff?: Span;
}

/** The wait before try number `attempt`, from 1. */
export function backoffFor(attempt: number, firstMs: number, maxMs: number): number {
  return Math.min(firstMs * 2 ** Math.min(attempt - 1, 60), maxMs);
}

/** Spreads out waits, so that what failed together does not come back together. */
export function scatter(ms: number): number {
  return Math.ceil(ms * (0.5 + Math.random() / 2));
}

export class RestartPolicy {
  readonly #max: number;
  readonly #withinMs: number;
  readonly #backoffMs: number;
  readonly #maxBackoffMs: number;

  constructor({ max = 5, within = '1m', backoff = '100ms', maxBackoff }: RestartOptions) {
    this.#max = requireCount(max, 'restart.max');
    this.#withinMs = toLength(within, 'restart.within');
    this.#backoffMs = toLength(backoff, 'restart.backoff');
    this.#maxBackoffMs = toLength(maxBackoff ?? Math.max(30_000, this.#backoffMs), 'restart.maxBackoff');
  }

  static from(option: boolean | RestartOptions = false): RestartPolicy | undefined {
    if (typeof option === 'boolean') return option ? new RestartPolicy({}) : undefined;
    if (typeof option === 'object' && option !== null)
      return new RestartPolicy(requireOptions(option, 'restart', ['max', 'within', 'backoff', 'maxBackoff']));
    throw invalidArgument(`The restart option must be true, false or an object, not ${show(option)}.`);
  }

  /** Adds a failure at `now` to a member's history. Returns the wait, or `undefined` if that was one too many. */
  onFailure(history: number[], now: number): number | undefined {
    // With no limit, the history only has to be long enough to reach the longest wait.
    const keep = this.#max === Infinity ? 64 : Infinity;
    while (history.length > 0 && (history[0]! <= now - this.#withinMs || history.length >= keep))
      history.shift();
    history.push(now);
    if (history.length > this.#max) return undefined;
    return this.backoff(history.length);
  }

  /** The wait before restart number `attempt`, from 1. */
  backoff(attempt: number): number {
    return scatter(backoffFor(attempt, this.#backoffMs, this.#maxBackoffMs));
  }
}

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
  /**
   * For a `LoopGroup` only. When a member fails, the members after it are stopped in reverse, and a resource closes
   * only then. Once all have exited, it restarts, and those that were running follow in order, with their holds and
   * signals. It counts as one restart, of the member that failed. They share the group's `grace`, or else the tree's,
   * which a stop of the group does not lengthen, and one that does not stop in time fails the group. A `ControlServer`
   * is left running. Default: false.
   */
  readonly dependents?: boolean;
}

const OPTIONS = ['max', 'within', 'backoff', 'maxBackoff', 'dependents'];

/** Throws if an owner whose members have no order is asked to restart dependents. `owner` begins the message. */
export function refuseDependents(option: boolean | RestartOptions | undefined, owner: string): void {
  if (typeof option !== 'object' || !option?.dependents) return;
  throw invalidArgument(`${owner} has no order among its members, so restart.dependents needs a LoopGroup.`);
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
  readonly hasDependents: boolean;

  constructor({ max = 5, within = '1m', backoff = '100ms', maxBackoff, dependents = false }: RestartOptions) {
    if (typeof dependents !== 'boolean')
      throw invalidArgument(`restart.dependents must be true or false, not ${show(dependents)}.`);
    this.hasDependents = dependents;
    this.#max = requireCount(max, 'restart.max');
    this.#withinMs = toLength(within, 'restart.within');
    this.#backoffMs = toLength(backoff, 'restart.backoff');
    this.#maxBackoffMs = toLength(maxBackoff ?? Math.max(30_000, this.#backoffMs), 'restart.maxBackoff');
  }

  static from(option: boolean | RestartOptions = false): RestartPolicy | undefined {
    if (typeof option === 'boolean') return option ? new RestartPolicy({}) : undefined;
    if (typeof option === 'object' && option !== null)
      return new RestartPolicy(requireOptions(option, 'restart', OPTIONS));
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

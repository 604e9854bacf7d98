import { type Cancellation, REQUEST, Token } from '../cancellation/token.js';
import { CLOCK, SETTINGS } from '../lifecycle/keys.js';
import { announceReadiness, type ReadyLoop } from '../lifecycle/readiness.js';
import type { LoopOptions, Settings } from '../lifecycle/settings.js';
import { messageOf, show, TimeoutError } from '../support/errors.js';
import type { Clock } from '../time/clock.js';
import { showMillis, type Span, toLimit } from '../time/duration.js';
import type { RestartPolicy } from './restart.js';

/** The options of a loop that takes time to become ready, and holds back the members after it meanwhile. */
export interface StartupOptions extends LoopOptions {
  /**
   * How long it may take to become ready, with all its tries under `restart`. Default: 60 s. `null` is no limit. When
   * it is over, a last try under `restart` gets 1 s. If that only runs out of time, its `TimeoutError` has the failure
   * before it as `cause`.
   */
  readonly startTimeout?: Span | null;
}

/** The last try begins when the time is up, and still gets this long. */
const LAST_TRY_MS = 1000;

interface StartingLoop extends ReadyLoop {
  readonly [CLOCK]: Clock;
  readonly [SETTINGS]: Settings;
  readonly cancellation: Cancellation;
  toString(): string;
}

/** @internal A loop's way from `start()` to being ready, over one or more tries that share its `startTimeout`. */
export class Startup {
  readonly #loop: StartingLoop;
  readonly #timeoutMs: number;
  #deadline = Infinity;
  #tries = 0;
  #isRetryPlanned = false;
  /** Why the latest try that ended by itself failed. The last one is often cut short, which says little. */
  #failure: { readonly cause: unknown } | undefined;
  /** `abandoned` means that the time ran out, so an outer group treats the failure as any other. */
  phase: 'trying' | 'ready' | 'abandoned' = 'trying';
  /** When the first try began, in epoch milliseconds. */
  since = NaN;

  constructor(loop: StartingLoop, { startTimeout = '60s' }: StartupOptions) {
    this.#loop = loop;
    this.#timeoutMs = toLimit(startTimeout, 'The startTimeout');
  }

  /** The loop is starting. Unless that is a planned retry, it has the whole `startTimeout` again. */
  begin(): void {
    if (!this.#isRetryPlanned) {
      this.#tries = 0;
      this.#failure = undefined;
      this.#deadline = this.#loop[CLOCK].monotonic() + this.#timeoutMs;
      this.since = this.#loop[CLOCK].now();
    }
    this.#isRetryPlanned = false;
    this.#tries++;
    this.phase = 'trying';
  }

  /**
   * Gives the result of `work`. At a stop or at the timeout, it cancels `work` and rejects without waiting for it.
   * `explain` gives the end of the timeout's message.
   */
  attempt<T>(work: (cancellation: Cancellation) => Promise<T>, explain = (): string => '.'): Promise<T> {
    const loop = this.#loop;
    const token = new Token();
    return new Promise<T>((resolve, reject) => {
      loop.cancellation.throwIfRequested();
      const abort = (error: Error): void => {
        end();
        reject(error);
        token[REQUEST](error);
      };
      const timer = loop[CLOCK].createTimer(() => {
        const what = `The loop ${show(loop.toString())} was not ready within ${showMillis(this.#timeoutMs)}`;
        const failure = this.#failure;
        const before = failure ? `\nAn earlier try failed: ${messageOf(failure.cause)}` : '';
        abort(new TimeoutError(what + explain() + before, failure));
      }, loop[SETTINGS]);
      timer.set(Math.max(this.#msLeft, Math.min(this.#timeoutMs, LAST_TRY_MS)));
      const unsubscribe = loop.cancellation.subscribe(abort);
      const end = (): void => {
        timer.clear();
        unsubscribe();
      };
      const fail = (cause: unknown): void => {
        if (!token.isRequested()) this.#failure = { cause };
        reject(cause);
      };
      work(token).finally(end).then(resolve, fail);
    });
  }

  markReady(): void {
    this.phase = 'ready';
    this.#failure = undefined;
    announceReadiness(this.#loop);
  }

  /** A try has failed. Gives the wait before the next, or `undefined` if the time is up. */
  planRetry(policy: RestartPolicy): { attempt: number; delay: number } | undefined {
    const left = this.#msLeft;
    // A timer can fire a fraction of a millisecond early.
    this.#isRetryPlanned = left >= 1;
    if (this.#isRetryPlanned) {
      // Without a wait, a start that fails at once would be tried for ever where time stands still.
      const delay = Math.min(Math.max(policy.backoff(this.#tries), 1), Math.ceil(left));
      return { attempt: this.#tries, delay };
    }
    this.phase = 'abandoned';
    return undefined;
  }

  cancelRetry(): void {
    this.#isRetryPlanned = false;
  }

  get #msLeft(): number {
    return this.#deadline - this.#loop[CLOCK].monotonic();
  }
}

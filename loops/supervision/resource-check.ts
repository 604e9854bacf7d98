import { type Cancellation, REQUEST, Token } from '../cancellation/token.js';
import { inContextOf } from '../lifecycle/context.js';
import { report } from '../lifecycle/emit.js';
import { CLOCK, SETTINGS } from '../lifecycle/keys.js';
import { announceReadiness } from '../lifecycle/readiness.js';
import type { Loop } from '../loop.js';
import { LoopwireError, messageOf, show, TimeoutError } from '../support/errors.js';
import type { Timer } from '../time/clock.js';
import { showMillis } from '../time/duration.js';
import type { Finding } from './health-hooks.js';

/** @internal Probes an open resource at each interval, until its loop is stopped. */
export class ResourceCheck {
  readonly #loop: Loop;
  readonly #probe: (cancellation: Cancellation) => unknown;
  readonly #intervalMs: number;
  readonly #timer: Timer;
  /** The cancellation of the probe under way. The result of one that was cancelled counts for nothing. */
  #pending: Token | undefined;
  /** Set from a probe that fails until one passes. */
  outage: Finding | undefined;

  constructor(loop: Loop, probe: (cancellation: Cancellation) => unknown, intervalMs: number) {
    this.#loop = loop;
    this.#probe = probe;
    this.#intervalMs = intervalMs;
    this.#timer = loop[CLOCK].createTimer(() => inContextOf(loop, () => this.#onInterval()), loop[SETTINGS]);
    this.#timer.set(intervalMs);
    loop.cancellation.subscribe((error) => {
      this.#timer.clear();
      this.#pending?.[REQUEST](error);
    });
  }

  #onInterval(): void {
    this.#timer.set(this.#intervalMs);
    if (this.#pending) {
      const error = new TimeoutError(`${this.#subject} did not end within ${showMillis(this.#intervalMs)}.`);
      this.#pending[REQUEST](error);
      this.#onFailure(error);
    }
    // A subscriber that heard of the failure may have stopped the loop.
    if (!this.#loop.cancellation.isRequested()) void this.#run();
  }

  async #run(): Promise<void> {
    const token = (this.#pending = new Token());
    let failure: { readonly error: unknown } | undefined;
    try {
      const result = await this.#probe(token);
      if (result === false) throw new LoopwireError('ERR_CHECK_FAILED', `${this.#subject} gave false.`);
    } catch (error) {
      failure = { error };
    }
    if (token.isRequested()) return;
    this.#pending = undefined;
    if (failure) this.#onFailure(failure.error);
    else if (this.outage) this.#setOutage(undefined);
  }

  /** An outage is one `error` event, however long it lasts. Health gives its latest error. */
  #onFailure(error: unknown): void {
    const known = this.outage;
    const since = known?.since ?? this.#loop[CLOCK].now();
    this.#setOutage({ kind: 'disconnected', since, message: `Its check has failed: ${messageOf(error)}` });
    if (!known) report(this.#loop, error);
  }

  #setOutage(outage: Finding | undefined): void {
    this.outage = outage;
    announceReadiness(this.#loop);
  }

  get #subject(): string {
    return `The check of ${show(this.#loop.toString())}`;
  }
}

import {
  BLOCK,
  ENTER,
  EXIT,
  FAIL,
  HALT,
  PAUSES,
  RECEIVE,
  REFRESH,
  SIGNALS,
  STOPPING,
  UNTIL_STOPPED,
} from './lifecycle/keys.js';
import type { Failure } from './loop.js';
import { forgetKeptHold } from './resumable-loop.js';
import { ResumableSignalLoop } from './signal-loop.js';

/**
 * A loop with no runs of its own: a group, a peer, a pool or a server. A pause or a hold takes effect at
 * once, `signal(true)` stops it, and an Error sent as a signal fails it.
 */
export abstract class ServiceLoop extends ResumableSignalLoop {
  #isBlocked = false;

  override start(): boolean {
    if (!super.start()) return false;
    // Signals may have been kept for this start.
    if (this[SIGNALS]?.isReady) this[REFRESH]();
    return true;
  }

  /** Ends every pause and hold. Nothing is remembered, and the promise is already resolved. */
  override resume(): Promise<void> {
    forgetKeptHold(this);
    this[PAUSES]?.release();
    this[REFRESH]();
    return Promise.resolve();
  }

  /** @internal Resolves when the loop is told to stop. The body awaits it between its set-up and its clean-up. */
  [UNTIL_STOPPED](): Promise<void> {
    return new Promise((resolve) => this.cancellation.subscribe(() => resolve()));
  }

  /** @internal A hook, called when a pause or hold begins and when the last one ends, unless a stop ended it. */
  [BLOCK](_isBlocked: boolean): void {}

  /** @internal A hook, called with each signal other than `true` or an Error. */
  [RECEIVE](_value: unknown): void {}

  /** @internal */
  override [EXIT](failure?: Failure): void {
    this.#isBlocked = false;
    super[EXIT](failure);
  }

  /** @internal */
  override [REFRESH](): void {
    const signals = this[SIGNALS];
    signals?.serve();
    while (signals?.isReady && !this[STOPPING]) {
      const value = signals.take();
      if (value === true) this[HALT]();
      else if (value instanceof Error) this[FAIL](value);
      else this[RECEIVE](value);
    }
    const pauses = this[PAUSES];
    const wasBlocked = this.#isBlocked;
    this.#isBlocked = pauses?.isBlocking === true;
    if (this[STOPPING]) return;
    if (this.#isBlocked !== wasBlocked) this[BLOCK](this.#isBlocked);
    this[ENTER](pauses?.isOnHold ? 'held' : pauses?.isPending ? 'paused' : 'running');
  }
}

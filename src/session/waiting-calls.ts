import { type Clock, LoopwireError, TimeoutError } from '../../loops/index.js';
import { showMillis } from '../../loops/internal.js';
import type { Callee } from './callee.js';
import type { Waiter } from './route.js';

/** Calls that wait, in order, for a worker or a server to come up. Their timers keep the process alive. */
export class WaitingCalls {
  readonly #clock: Clock;
  readonly #capacity: number;
  readonly #awaited: string;
  /** Each waiter, with the function that clears its timer and its subscription. */
  readonly #waiters = new Map<Waiter, () => void>();
  /** Called when the last waiter has left. */
  onEmpty: (() => void) | undefined;

  /** `awaited` ends the sentence "waiting for". */
  constructor(clock: Clock, capacity: number, awaited: string) {
    this.#clock = clock;
    this.#capacity = capacity;
    this.#awaited = awaited;
  }

  get size(): number {
    return this.#waiters.size;
  }

  add(waiter: Waiter): void {
    if (this.size >= this.#capacity) {
      const message = `${this.size} calls are waiting for ${this.#awaited} already, so this one was refused.`;
      return waiter.onUnreachable(new LoopwireError('ERR_QUEUE_FULL', message));
    }
    const fail = (error: Error): void => void (this.#remove(waiter) && waiter.onUnreachable(error));
    const timer = this.#clock.createTimer(() =>
      fail(
        new TimeoutError(
          `The call waited ${showMillis(waiter.timeoutMs)} for ${this.#awaited}, and was not sent.`,
        ),
      ),
    );
    timer.set(waiter.deadline - this.#clock.monotonic());
    let unsubscribe: (() => void) | undefined = undefined;
    this.#waiters.set(waiter, () => (timer.clear(), unsubscribe?.()));
    unsubscribe = waiter.signal?.subscribe(fail);
  }

  /** Lets waiters go for as long as `pick` finds sessions. */
  serve(pick: () => Callee | undefined): void {
    for (const waiter of this.#waiters.keys()) {
      const callee = pick();
      if (!callee) return;
      this.#remove(waiter);
      waiter.onReady(callee);
    }
  }

  failAll(error: unknown): void {
    for (const waiter of [...this.#waiters.keys()]) if (this.#remove(waiter)) waiter.onUnreachable(error);
  }

  #remove(waiter: Waiter): boolean {
    const release = this.#waiters.get(waiter);
    if (!release) return false;
    release();
    this.#waiters.delete(waiter);
    if (this.size === 0) this.onEmpty?.();
    return true;
  }
}

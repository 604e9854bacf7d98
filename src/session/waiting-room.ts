import { type Clock, LoopwireError, TimeoutError } from '../../loops/index.js';
import { showMillis, type Token } from '../../loops/internal.js';
import type { Connection } from './connection.js';

/** A call that needs a connection. One of its two callbacks is called, once. */
export interface Waiter {
  readonly timeoutMs: number;
  readonly signal: Token | undefined;
  /** Sends at once, so that the connection's load is right for the next waiter. */
  onReady(connection: Connection): void;
  onFail(error: unknown): void;
}

/** Calls that wait, in order, for a worker or a server to come up. Their timers keep the process alive. */
export class WaitingRoom {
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
      return waiter.onFail(new LoopwireError('ERR_QUEUE_FULL', message));
    }
    const fail = (error: Error): void => void (this.#remove(waiter) && waiter.onFail(error));
    const timer = this.#clock.createTimer(() =>
      fail(
        new TimeoutError(
          `The call waited ${showMillis(waiter.timeoutMs)} for ${this.#awaited}, and was not sent.`,
        ),
      ),
    );
    timer.set(waiter.timeoutMs);
    let unsubscribe: (() => void) | undefined = undefined;
    this.#waiters.set(waiter, () => (timer.clear(), unsubscribe?.()));
    unsubscribe = waiter.signal?.subscribe(fail);
  }

  /** Lets waiters go for as long as `pick` finds connections. */
  serve(pick: () => Connection | undefined): void {
    for (const waiter of this.#waiters.keys()) {
      const connection = pick();
      if (!connection) return;
      this.#remove(waiter);
      waiter.onReady(connection);
    }
  }

  failAll(error: unknown): void {
    for (const waiter of [...this.#waiters.keys()]) if (this.#remove(waiter)) waiter.onFail(error);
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

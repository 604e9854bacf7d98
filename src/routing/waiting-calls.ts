import { type Clock, LoopwireError } from '../../loops/index.js';
import { CallQueue } from './call-queue.js';
import type { Callee } from '../session/sending/callee.js';
import type { Waiter } from './route.js';

const MAX_BYTES = 2 ** 30;

/** A bounded queue of calls that wait for a connection. */
export class WaitingCalls {
  readonly #queue: CallQueue<Waiter>;
  readonly #capacity: number;
  readonly #awaited: string;
  /** Called when the last waiter has left. */
  onEmpty: (() => void) | undefined;

  /** `awaited` ends the sentence "waiting for". */
  constructor(clock: Clock, capacity: number, awaited: string) {
    this.#queue = new CallQueue(clock, awaited, () => this.#onLeft());
    this.#capacity = capacity;
    this.#awaited = awaited;
  }

  get size(): number {
    return this.#queue.size;
  }

  add(waiter: Waiter): void {
    const hasRoom = this.size < this.#capacity && this.#queue.bytes < MAX_BYTES;
    if (hasRoom) return this.#queue.add(waiter);
    const message = `${this.size} calls are waiting for ${this.#awaited} already, so this one was refused.`;
    waiter.onUnreachable(new LoopwireError('ERR_QUEUE_FULL', message));
  }

  /** Lets waiters go for as long as `pick` finds sessions. */
  serve(pick: () => Callee | undefined): void {
    for (let waiter = this.#queue.first; waiter; waiter = this.#queue.first) {
      const callee = pick();
      if (!callee) return;
      this.#queue.shift();
      this.#onLeft();
      waiter.onReady(callee);
    }
  }

  failAll(error: unknown): void {
    this.#queue.failAll(error);
  }

  #onLeft(): void {
    if (this.size === 0) this.onEmpty?.();
  }
}

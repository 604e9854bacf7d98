import type { Clock } from '../../../loops/index.js';
import type { Exchange } from './exchange.js';
import { intercept } from './intercept.js';

/** A handler that has not ended its answer this long after its client left is taken to be one that never will. */
const FORGET_AFTER_MS = 60_000;

/** The handlers whose clients have left, and which are still at work. It holds nothing of their requests. */
export class AbandonedHandlers {
  readonly #clock: Clock;
  /** Oldest first. */
  readonly #handlers = new Set<{ readonly leftAt: number }>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  get size(): number {
    this.#forgetOld();
    return this.#handlers.size;
  }

  /** Counts the handler of an unfinished exchange until it ends its answer. */
  add({ answer, isLongLived }: Exchange): void {
    // Nobody ends these once their client has left.
    const isPiped = answer.listenerCount('unpipe') > 0;
    if (isLongLived || isPiped) return;
    this.#forgetOld();
    const handler = { leftAt: this.#clock.monotonic() };
    this.#handlers.add(handler);
    intercept(answer, 'end', (_, proceed) => {
      this.#handlers.delete(handler);
      return proceed();
    });
  }

  #forgetOld(): void {
    const limit = this.#clock.monotonic() - FORGET_AFTER_MS;
    for (const handler of this.#handlers) {
      if (handler.leftAt > limit) break;
      this.#handlers.delete(handler);
    }
  }
}

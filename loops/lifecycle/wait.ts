import { CLOCK, STOPPING } from './keys.js';
import type { Loop } from '../loop.js';
import { Deferred } from '../support/deferred.js';
import { fairly } from '../time/turn.js';

/** The promise of one `pause` or `waitSignal`. */
export class Wait<T> extends Deferred<T> {
  /** Resolves it, without starving the event loop. If the loop is stopping by then, it unwinds instead. */
  wake(loop: Loop, value: T): void {
    const stopping = loop[STOPPING];
    if (stopping) return this.unwind(loop);
    fairly(loop[CLOCK], () => (loop[STOPPING] ? this.unwind(loop) : this.resolve(value)));
  }

  /** Rejects it with the loop's `CancelledError`. A body that catches it and waits again cannot starve timers. */
  unwind(loop: Loop): void {
    loop.cancellation.subscribe((error) => fairly(loop[CLOCK], () => this.rejectQuietly(error)));
  }
}

import type { Cancellation } from '../cancellation/token.js';
import { CLOCK, STOPPING } from './keys.js';
import { Deferred } from '../support/deferred.js';
import type { Clock } from '../time/clock.js';
import { fairly } from '../time/turn.js';

/** What a wait needs from its loop. */
export interface WaitingLoop {
  readonly [CLOCK]: Clock;
  readonly [STOPPING]: object | undefined;
  readonly cancellation: Cancellation;
}

/** The promise of one `pause` or `waitSignal`. */
export class Wait<T> extends Deferred<T> {
  /** Resolves it, without starving the event loop. If the loop is stopping by then, it is cancelled instead. */
  wake(loop: WaitingLoop, value: T): void {
    const stopping = loop[STOPPING];
    if (stopping) return this.cancel(loop);
    fairly(loop[CLOCK], () => (loop[STOPPING] ? this.cancel(loop) : this.resolve(value)));
  }

  /** Rejects it with the loop's `CancelledError`. A body that catches it and waits again cannot starve timers. */
  cancel(loop: WaitingLoop): void {
    loop.cancellation.subscribe((error) => fairly(loop[CLOCK], () => this.rejectQuietly(error)));
  }
}

import { PAUSES, REFRESH, SIGNALS, STOPPING } from './lifecycle/keys.js';
import { isRestartComing } from './lifecycle/pending-restarts.js';
import { isUp } from './lifecycle/readiness.js';
import { Loop } from './loop.js';
import { type Span, toMillis } from './time/duration.js';
import { Pauses } from './lifecycle/pauses.js';

/**
 * A loop that can sleep, and be paused, held and woken from outside.
 *
 * @example
 * ```ts
 * import { ResumableLoop } from 'loopwire';
 *
 * class Clock extends ResumableLoop {
 *   protected async loop(): Promise<void> {
 *     for (;;) {
 *       console.log(new Date());
 *       await this.pause('1s');
 *     }
 *   }
 * }
 * ```
 */
export abstract class ResumableLoop extends Loop {
  /**
   * Resolves after `span` or on `resume()`; with no span or `null`, only on `resume()`. Works from outside too: pauses
   * that overlap end together, with the last. Rejects with `CancelledError` when the loop is stopped, but is never an
   * unhandled rejection. Resolves at once if the loop is not running. A span of zero or less resolves at once, but
   * timers and I/O still get a turn about every millisecond.
   */
  pause(span?: Span | null): Promise<void> {
    const ms = span === undefined || span === null ? Infinity : toMillis(span, 'The pause');
    return this.isRunning() ? Pauses.of(this).pause(ms) : Promise.resolve();
  }

  /**
   * Keeps the loop in its next pause until `resume()`. Signals wait meanwhile, but `true` or an Error lifts it. It
   * clears a remembered `resume()`.
   */
  hold(): void {
    if (isUp(this)) Pauses.of(this).hold();
    else if (isRestartComing(this)) Pauses.of(this).wasHeld = true;
  }

  /**
   * Ends every pause and hold. With none to end it is remembered, once, and the next pause returns at once.
   * Resolves when the loop next pauses or exits, so the body must not await it.
   */
  resume(): Promise<void> {
    forgetKeptHold(this);
    if (!this.isRunning()) return Promise.resolve();
    const pauses = Pauses.of(this);
    const rest = pauses.nextRest;
    if (!pauses.isBlocking && !this[STOPPING]) pauses.isResumed = true;
    // Signals that a hold kept back go first: they came before this resume.
    pauses.isHeld = false;
    this[SIGNALS]?.serve();
    pauses.release();
    this[REFRESH]();
    return rest;
  }
}

/** @internal Passes an owner's hold or pause on to a loop that it owns. */
export function passHold(loop: Loop): void {
  if (!(loop instanceof ResumableLoop) || !isUp(loop)) return;
  const hasOwnHold = loop[PAUSES]?.isHeld === true && !loop[PAUSES].isGroupHold;
  loop.hold();
  if (loop[PAUSES]) loop[PAUSES].isGroupHold = !hasOwnHold;
}

/** @internal The owner's pause has run out. Unlike `resume()`, this ends no wait or hold of the loop's own. */
export function liftHold(loop: Loop): void {
  const pauses = loop[PAUSES];
  if (!pauses?.isHeld || !pauses.isGroupHold) return;
  pauses.lift();
  loop[SIGNALS]?.serve();
  loop[REFRESH]();
}

/** @internal A `resume()` also ends the hold that a loop has kept for its restart. */
export function forgetKeptHold(loop: Loop): void {
  if (loop[PAUSES]) loop[PAUSES].wasHeld = false;
}

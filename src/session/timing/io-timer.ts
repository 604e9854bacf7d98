import type { Clock, Timer } from '../../../loops/index.js';
import { inNextTurn } from './turns.js';

/** A timer that fires this late shows that this process stood still. */
const STALL_MS = 5;
/** The most time that the other side is given to make up for such a stall. */
const MAX_EXTENSION_MS = 250;

/**
 * A timer for a wait on I/O, which does not blame the other side for a stall of this process. It calls back only
 * after the input that is waiting has been read. If it fired late it first waits a little longer, since output
 * may have been held up too. The callback gets the monotonic time at which the timer fired.
 */
export function createIoTimer(
  clock: Clock,
  callback: (firedAt: number) => void,
  options?: { readonly unref?: boolean },
): Timer {
  let dueAt = 0;
  /** Set from the moment the timer fires until it calls back, is set again or is cleared. */
  let firing: { readonly at: number } | undefined;
  const timer = clock.createTimer(() => {
    const now = clock.monotonic();
    const isStalled = !firing && now - dueAt >= STALL_MS;
    // A platform timer may fire a moment before the clock reads its time.
    const fired = (firing ??= { at: Math.max(now, dueAt) });
    if (isStalled) return timer.set(Math.min(now - dueAt, MAX_EXTENSION_MS));
    inNextTurn(clock, () => {
      if (firing !== fired) return;
      firing = undefined;
      callback(fired.at);
    });
  }, options);
  return {
    set(ms) {
      firing = undefined;
      dueAt = clock.monotonic() + ms;
      timer.set(ms);
    },
    clear() {
      firing = undefined;
      timer.clear();
    },
  };
}

import type { Clock } from '../../../loops/index.js';
import { fairly, nextTurn, noop } from '../../../loops/internal.js';

/** Calls back in the next turn of the event loop. It counts as a wake-up, so that a virtual clock does not move on first. */
export function inNextTurn(clock: Clock, callback: () => void): void {
  fairly(clock, noop);
  nextTurn(callback);
}

import type { Cancellation } from '../../../loops/index.js';
import { noop } from '../../../loops/internal.js';

/**
 * Stays subscribed to `signal` until `work` has settled. A signal that is an Observable would otherwise be left between
 * the steps of that work, so that a hot one went unheard and a cold one began again.
 */
export function keepSubscribed<T>(signal: Cancellation | undefined, work: Promise<T>): Promise<T> {
  return signal ? work.finally(signal.subscribe(noop)) : work;
}

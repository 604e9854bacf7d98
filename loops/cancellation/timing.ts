import { TimeoutError } from '../support/errors.js';
import { requireOptions } from '../support/options.js';
import { type Clock, toClock } from '../time/clock.js';
import { showMillis, type Span, toMillis } from '../time/duration.js';
import { toOptionalToken } from './adapt.js';
import { type Member, runMembers, type SignalOptions } from './members.js';

/** The last argument of `delay` and `timeout`. */
export interface TimingOptions extends SignalOptions {
  readonly clock?: Clock;
  /** The timer does not keep the process alive. */
  readonly unref?: boolean;
}

const OPTIONS = ['signal', 'clock', 'unref'];

/** Resolves after `span`. Rejects with `CancelledError`, and clears its timer, if `signal` comes first. */
export function delay(span: Span, options: TimingOptions = {}): Promise<void> {
  return new Promise((resolve, reject) => {
    const ms = toMillis(span, 'The delay');
    requireOptions(options, 'delay()', OPTIONS);
    const timer = toClock(options.clock).createTimer(() => {
      unsubscribe?.();
      resolve();
    }, options);
    const signal = toOptionalToken(options.signal);
    timer.set(ms);
    const unsubscribe = signal?.subscribe((error) => {
      timer.clear();
      reject(error);
    });
  });
}

/**
 * The member's result, or `TimeoutError` after `span`. A member that is a function is then cancelled.
 *
 * @example
 * ```ts
 * import { timeout } from 'loopwire';
 *
 * const response = await timeout(({ signal }) => fetch('https://example.com', { signal }), '5s');
 * ```
 */
export async function timeout<T>(member: Member<T>, span: Span, options: TimingOptions = {}): Promise<T> {
  const ms = toMillis(span, 'The timeout');
  const clock = toClock(requireOptions(options, 'timeout()', OPTIONS).clock);
  return runMembers<T>([member], options, (result) => {
    const timer = clock.createTimer(() => {
      const error = new TimeoutError(`The operation did not end within ${showMillis(ms)}`);
      result.reject(error, error);
    }, options);
    timer.set(ms);
    return {
      onValue: (_, value) => result.resolve(value as T),
      onError: (_, error) => result.reject(error),
      onEnd: () => timer.clear(),
    };
  });
}

import { invalidArgument, show } from '../support/errors.js';

/** A one-shot timer that can be set again and again. */
export interface Timer {
  /** Fires once, `ms` from now, in place of any earlier setting. Infinity never fires. */
  set(ms: number): void;
  /** Does nothing if the timer is not set. */
  clear(): void;
}

/** The source of time for everything that waits. */
export interface Clock {
  /** The wall clock in epoch milliseconds. It can jump either way. */
  now(): number;
  /** Milliseconds from an arbitrary origin. It never goes back, and timers follow it. */
  monotonic(): number;
  /** A timer that is not yet set. With `unref` it does not keep the process alive. */
  createTimer(callback: () => void, options?: { readonly unref?: boolean }): Timer;
}

/** Platform timers fire at once when given more than this. */
const LONGEST = 2 ** 31 - 1;
/** Only the handles of the real `setTimeout` are refreshed, as some fake timers have a `refresh` that does nothing. */
export const realSetTimeout = globalThis.setTimeout;
const realNow = Date.now;
/** Fakes that were installed before this file was loaded give themselves away by their name or source. */
const wasRealAtLoad = realSetTimeout.name === 'setTimeout' && String(realNow).includes('[native code]');

/** Whether no test has replaced the platform's timers or its wall clock. */
export function isTimeReal(): boolean {
  return setTimeout === realSetTimeout && Date.now === realNow && wasRealAtLoad;
}

class SystemTimer implements Timer {
  readonly #callback: () => void;
  readonly #unref: boolean;
  #handle: ReturnType<typeof setTimeout> | undefined;
  /** The span that `#handle` would repeat if refreshed, or -1. */
  #span = -1;

  constructor(callback: () => void, unref: boolean) {
    this.#callback = callback;
    this.#unref = unref;
  }

  set(ms: number): void {
    const span = ms > 0 ? Math.ceil(ms) : 0;
    // Refreshing allocates nothing. Browsers' handles are plain numbers and cannot do it.
    if (span === this.#span && this.#handle?.refresh) {
      this.#handle.refresh();
      return;
    }
    this.clear();
    if (span > LONGEST) {
      this.#handle = setTimeout(() => this.set(span - LONGEST), LONGEST);
    } else {
      this.#handle = setTimeout(this.#callback, span);
      if (setTimeout === realSetTimeout) this.#span = span;
    }
    if (this.#unref) this.#handle.unref?.();
  }

  clear(): void {
    if (this.#handle === undefined) return;
    clearTimeout(this.#handle);
    this.#handle = undefined;
    this.#span = -1;
  }
}

/** Looks up the platform's timers on each call, so that fake timers installed later take effect. */
export const systemClock: Clock = {
  now: () => Date.now(),
  monotonic: () => performance.now(),
  createTimer: (callback, options) => new SystemTimer(callback, options?.unref === true),
};

/** The clock that a `clock` option asks for. */
export function toClock(clock: Clock | undefined): Clock {
  if (clock === undefined) return systemClock;
  if (typeof clock?.createTimer === 'function') return clock;
  throw invalidArgument(
    `The clock option must have now(), monotonic() and createTimer(), but is ${show(clock)}.`,
  );
}

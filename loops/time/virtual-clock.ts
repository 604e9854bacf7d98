import { invalidValue, show } from '../support/errors.js';
import type { Clock, Timer } from './clock.js';
import { type Span, toLength, toMillis } from './duration.js';
import { isTurnBusy, nextTurn } from './turn.js';

interface PendingTimer {
  readonly at: number;
  readonly callback: () => void;
}

/** How many turns of the event loop a loop that never waits gets before time moves on. */
const SETTLE_TURNS = 16;

/**
 * A clock for tests: time passes only when told to.
 *
 * @example
 * ```ts
 * import { PeriodicLoop } from 'loopwire';
 * import { VirtualClock } from 'loopwire/testing';
 *
 * const clock = new VirtualClock();
 * const loop = new PeriodicLoop(() => console.log('tick'), 'hourly', '1h', { clock });
 * loop.start();
 * await clock.advance('1 day');
 * await loop.stop();
 * ```
 */
export class VirtualClock implements Clock {
  /** In firing order. */
  readonly #pending: PendingTimer[] = [];
  #elapsed = 0;
  #wallOrigin: number;
  #advancing: Promise<unknown> = Promise.resolve();

  /** `start` is the wall clock's first reading: by default 2025-01-01T00:00:00Z. */
  constructor(start: Date = new Date('2025-01-01T00:00:00Z')) {
    this.#wallOrigin = new Date(start).getTime();
    if (Number.isNaN(this.#wallOrigin)) throw invalidValue(`A clock cannot start at ${show(String(start))}.`);
  }

  /** How many timers are set. Zero shows that the code under test left none. */
  get pendingTimers(): number {
    return this.#pending.length;
  }

  now(): number {
    return this.#wallOrigin + this.#elapsed;
  }

  monotonic(): number {
    return this.#elapsed;
  }

  createTimer(callback: () => void): Timer {
    let timer: PendingTimer | undefined;
    const clear = (): void => {
      if (timer) this.#remove(timer);
      timer = undefined;
    };
    const set = (ms: number): void => {
      clear();
      timer = { at: this.#elapsed + Math.max(ms, 0), callback };
      this.#pending.splice(this.#indexAfter(timer.at), 0, timer);
    };
    return { set, clear };
  }

  /**
   * Lets `span` pass: fires timers in order, and lets promises settle before the first and after each.
   * Calls that overlap take turns. Real I/O is not waited for.
   */
  async advance(span: Span): Promise<void> {
    const ms = finite(toLength(span, 'The span to advance'), span);
    const advanced = this.#advancing.then(() => this.#pass(ms));
    this.#advancing = advanced.catch(() => {});
    await advanced;
  }

  /** Moves only the wall clock, either way, as NTP or a suspend does. No timer fires. */
  jump(span: Span): void {
    this.#wallOrigin += finite(toMillis(span, 'The span to jump'), span);
  }

  async #pass(ms: number): Promise<void> {
    const end = this.#elapsed + ms;
    await settle();
    for (let timer = this.#pending[0]; timer && timer.at <= end; timer = this.#pending[0]) {
      this.#pending.shift();
      this.#elapsed = timer.at;
      timer.callback();
      await settle();
    }
    this.#elapsed = end;
  }

  #indexAfter(at: number): number {
    let [low, high] = [0, this.#pending.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.#pending[middle]!.at <= at) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  #remove(timer: PendingTimer): void {
    const index = this.#pending.lastIndexOf(timer, this.#indexAfter(timer.at) - 1);
    if (index >= 0) this.#pending.splice(index, 1);
  }
}

async function settle(): Promise<void> {
  let turns = 0;
  do await new Promise<void>((resolve) => nextTurn(resolve));
  while (isTurnBusy() && ++turns < SETTLE_TURNS);
}

function finite(ms: number, span: Span): number {
  if (Number.isFinite(ms)) return ms;
  throw invalidValue(`A clock cannot move by ${show(span)}.`);
}

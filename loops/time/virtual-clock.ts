import { invalidValue, show } from '../support/errors.js';
import type { Clock, Timer } from './clock.js';
import { type Span, toLength, toMillis } from './duration.js';
import { isTurnBusy, nextTurn } from './turn.js';

interface Alarm {
  readonly at: number;
  readonly callback: () => void;
}

/** How many turns of the event loop a loop that never waits gets before time moves on. */
const SETTLE_TURNS = 16;

/** A clock for tests: time passes only when told to. */
export class VirtualClock implements Clock {
  /** In firing order. */
  readonly #alarms: Alarm[] = [];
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
    return this.#alarms.length;
  }

  now(): number {
    return this.#wallOrigin + this.#elapsed;
  }

  monotonic(): number {
    return this.#elapsed;
  }

  createTimer(callback: () => void): Timer {
    let alarm: Alarm | undefined;
    const clear = (): void => {
      if (alarm) this.#remove(alarm);
      alarm = undefined;
    };
    const set = (ms: number): void => {
      clear();
      alarm = { at: this.#elapsed + Math.max(ms, 0), callback };
      this.#alarms.splice(this.#indexAfter(alarm.at), 0, alarm);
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
    for (let alarm = this.#alarms[0]; alarm && alarm.at <= end; alarm = this.#alarms[0]) {
      this.#alarms.shift();
      this.#elapsed = alarm.at;
      alarm.callback();
      await settle();
    }
    this.#elapsed = end;
  }

  #indexAfter(at: number): number {
    let [low, high] = [0, this.#alarms.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.#alarms[middle]!.at <= at) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  #remove(alarm: Alarm): void {
    const index = this.#alarms.lastIndexOf(alarm, this.#indexAfter(alarm.at) - 1);
    if (index >= 0) this.#alarms.splice(index, 1);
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

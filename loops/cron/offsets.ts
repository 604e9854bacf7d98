import type { Zone } from 'luxon';
import { ONE_DAY } from './wall-time-matcher.js';

/** A period of time through which a zone's offset holds. All in seconds. */
export interface OffsetPeriod {
  /** When the offset took effect. If `change` is 0, just some earlier time at which it held. */
  readonly start: number;
  /** The first second that the period does not cover. The offset may or may not change there. */
  readonly end: number;
  readonly offset: number;
  /** How far clocks went forward at `start`; negative if back. */
  readonly change: number;
}

/** Two changes that undo each other within a step would be missed. The closest on record are 4 days apart. */
const STEP = 2 * ONE_DAY;
const BLOCK = 16 * STEP;
/** About 180 years. */
const MAX_BLOCKS = 2048;

/** A zone's offsets. Asking luxon is slow, so they are found a block at a time, on first use, and kept. */
export class Offsets {
  readonly #zone: Zone;
  readonly #blocks = new Map<number, OffsetPeriod[]>();

  constructor(zone: Zone) {
    this.#zone = zone;
  }

  /** The period that covers `time`. It knows of any change in the two days before `time`. */
  at(time: number): OffsetPeriod {
    const index = Math.floor(time / BLOCK) | 0;
    const periods = this.#blocks.get(index) ?? this.#load(index);
    let position = 0;
    while (periods[position]!.end <= time) position++;
    return periods[position]!;
  }

  #load(index: number): OffsetPeriod[] {
    const end = (index + 1) * BLOCK;
    const periods: OffsetPeriod[] = [];
    let time = index * BLOCK - STEP;
    let current = { start: time, end, offset: this.#lookUp(time), change: 0 };
    while (time < end) {
      const ahead = Math.min(time + STEP, end);
      if (this.#lookUp(ahead) === current.offset) {
        time = ahead;
        continue;
      }
      time = this.#firstChange(time, ahead, current.offset);
      const offset = this.#lookUp(time);
      current.end = time;
      periods.push(current);
      current = { start: time, end, offset, change: offset - current.offset };
    }
    periods.push(current);

    if (this.#blocks.size >= MAX_BLOCKS) this.#blocks.clear();
    this.#blocks.set(index, periods);
    return periods;
  }

  /** The first second up to `high` with an offset other than the one at `low`. */
  #firstChange(low: number, high: number, offset: number): number {
    while (high - low > 1) {
      const middle = Math.floor((low + high) / 2);
      if (this.#lookUp(middle) === offset) low = middle;
      else high = middle;
    }
    return high;
  }

  #lookUp(time: number): number {
    return Math.round(this.#zone.offset(time * 1000) * 60);
  }
}

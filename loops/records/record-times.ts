import { show } from '../support/errors.js';
import type { LoopRecord } from './store.js';

/** The latest time that a Date can hold. */
const END_OF_TIME = 8.64e15;
const TEN_YEARS_MS = 3653 * 86_400_000;

/** @internal A record's `next` for a slot. A schedule with no more slots is next due at the end of time. */
export function toStoredNext(slot: number): number {
  return Math.min(slot, END_OF_TIME);
}

/**
 * @internal Says which time of a record was written in seconds, as `date +%s` prints it, if one was. Read as
 * milliseconds it would lie in January 1970, and the loop would make up every slot since then.
 */
export function findTimeInSeconds(record: LoopRecord, now: number): string | undefined {
  // A test's clock may really be in 1970.
  if (now < 2 * TEN_YEARS_MS) return undefined;
  for (const field of ['last', 'next', 'unfinished'] as const) {
    const time = record[field];
    if (time !== undefined && Math.abs(time * 1000 - now) < TEN_YEARS_MS)
      return `${show(field)} is ${time}, which is in seconds. Write it in milliseconds, as ${Math.round(time * 1000)}`;
  }
  return undefined;
}

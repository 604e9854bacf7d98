import { DateTime } from 'luxon';
import { invalidValue } from '../support/errors.js';
import type { LoopRecord } from '../records/store.js';
import { type Span, toLength } from '../time/duration.js';

/** A smaller difference between the wall clock and the monotonic one does not count as a jump. */
export const JUMP_MS = 1000;

/**
 * Decides when a callback loop runs. The loop owns the timer, and asks the timetable how long to wait. A slot is
 * the time that a run is for. All times are epoch milliseconds.
 */
export interface Timetable {
  /** Whether slots are fixed times on the wall clock. If so, `resume()` starts no run, and a hold skips slots. */
  readonly hasFixedSlots: boolean;
  /** Whether a `resume()` with no pause or hold to end starts a run even so. */
  readonly runsOnResume?: boolean;
  /** Whether a run's result decides the next wait. If so, the last value of an Observable is that result. */
  readonly takesResult?: boolean;
  /** The zone in which times are shown. */
  readonly zone?: string;
  /** The name of the loop's record in a store or cluster, if it is not the loop's own. */
  readonly recordName?: string;
  /** Whether the slots have run out, so that the loop should end. */
  readonly isOver?: boolean;
  /** Whether the next slot is one whose run was cut short. It goes before signals and `runNow()`. */
  readonly hasUnfinished?: boolean;
  /** When the next run is due; Infinity for never. */
  readonly nextAt: number;
  /** What a store keeps as the record's `last`. */
  readonly last: number | undefined;

  /** The usual time between runs around a moment, or Infinity if there is none. */
  periodAt(time: number): number;
  /** Corrects `nextAt` if the wall clock has jumped, as it does in a suspend. The loop's wait ends in `msLeft`. */
  followWallClock?(now: number, msLeft: number): void;
  /** What a store keeps as the record's `next`. */
  slotAfter?(last: number): number;
  /** The loop starts, with the stored record if it has a store. */
  begin(now: number, record: LoopRecord | undefined): void;
  /** Milliseconds until `take` should be called. Asked after `begin`, `ended`, `skip`, and a `take` that gave nothing. */
  wait(now: number): number;
  /**
   * Called before each step. `isAsked` says that `runNow()` or a signal wants a run. If this returns false, the
   * loop waits until the timetable wakes it. A timetable that has this gets and frees the places of its slots itself.
   */
  mayProceed?(isAsked: boolean, isBlocked: boolean): boolean;
  /** The slot to run now, if one is due. */
  take(now: number): number | undefined;
  /** A run off the schedule is about to begin. */
  interrupt?(now: number): void;
  /** A run has ended. `slot` is what `take` gave for it. */
  ended(now: number, slot: number | undefined, hasFailed: boolean): void;
  /** A stop or a hold has ended the run of this slot between two steps. It is due again. */
  putBack?(now: number, slot: number): void;
  /** Gives up the slots that are due by `now`, since the loop was held or paused, or else suspended. */
  skip?(now: number, isSuspended?: boolean): void;
}

/** What running and recording need of a timetable. */
export type Slots = Pick<
  Timetable,
  'hasFixedSlots' | 'zone' | 'recordName' | 'last' | 'slotAfter' | 'begin' | 'ended' | 'putBack' | 'skip'
>;

/** When the next run begins, if that is known. A pause delays an interval's run, but may skip a fixed slot. */
export function nextRunOf(timetable: Timetable, pausedUntil: number): DateTime | undefined {
  const at = Math.max(timetable.nextAt, pausedUntil);
  if (at === Infinity || (timetable.hasFixedSlots && at > timetable.nextAt)) return undefined;
  return DateTime.fromMillis(Math.round(at), { zone: timetable.zone });
}

/** The part of `spanMs` that a slot is put off by: even across names and slots, and the same in every process. */
export function jitterOf(name: string, slot: number, spanMs: number): number {
  if (spanMs === 0) return 0;
  const text = `${slot} ${name}`;
  // FNV-1a, then a finishing mix, since texts that differ only near the end would give close values.
  let hash = 0x811c9dc5;
  for (let index = 0; index < text.length; index++)
    hash = Math.imul(hash ^ text.charCodeAt(index), 0x01000193);
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return Math.floor((((hash ^ (hash >>> 16)) >>> 0) / 2 ** 32) * spanMs);
}

export function toJitter(option: Span = 0): number {
  const ms = toLength(option, 'The jitter');
  if (ms === Infinity) throw invalidValue('The jitter must be finite.');
  return ms;
}

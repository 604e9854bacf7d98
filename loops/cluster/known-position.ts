import { report } from '../lifecycle/emit.js';
import { CLOCK } from '../lifecycle/keys.js';
import type { Loop } from '../loop.js';
import { findTimeInSeconds } from '../records/record-times.js';
import type { LoopRecord } from '../records/store.js';
import { LoopwireError, show } from '../support/errors.js';

/**
 * @internal What one start of a loop has seen of its record in a cluster. If the cluster loses the record, or a
 * failover sets it back, this restores the position, so that no slot that is known to be done runs again.
 */
export class KnownPosition {
  /** Where this process would begin if it were the first. */
  start: number;
  readonly #loop: Loop;
  #highestLast = -Infinity;
  #hasReportedDamage = false;

  constructor(loop: Loop, start: number) {
    this.#loop = loop;
    this.start = start;
  }

  /** Whether no record has been seen yet. */
  get isEmpty(): boolean {
    return this.#highestLast === -Infinity;
  }

  /** This process had the turn, and has moved the position here. */
  noteLast(last: number): void {
    this.#highestLast = last;
  }

  /** Whether the record has no position, or an earlier one than has been seen. */
  isAheadOf({ last }: LoopRecord): boolean {
    return last === undefined || last < this.#highestLast;
  }

  /** Takes note of a record, and gives the position to go on from. */
  merge(record: LoopRecord): { last: number; unfinished: number | undefined } {
    const known = this.#highestLast;
    const { last = -Infinity, next = -Infinity, unfinished } = record;
    const isFinishedSince = last < known && unfinished !== undefined && unfinished <= known;
    this.#highestLast = Math.max(known, last);
    // The schedule may have changed. Nothing was missed before the old schedule's next slot was due.
    const kept = Math.min(next - 1, this.start);
    return {
      last: Math.max(this.isEmpty ? this.start : this.#highestLast, kept),
      unfinished: isFinishedSince ? undefined : unfinished,
    };
  }

  /** Whether the loop can go on from a record. It waits for a damaged one to be corrected, and says so once. */
  accepts(record: LoopRecord): boolean {
    const loop = this.#loop;
    const fault = findTimeInSeconds(record, loop[CLOCK].now());
    if (fault && !this.#hasReportedDamage) {
      const message = `The cluster's record of the loop ${show(loop.name)} is damaged: ${fault}.`;
      report(loop, new LoopwireError('ERR_CLUSTER_RECORD_DAMAGED', message));
    }
    this.#hasReportedDamage = fault !== undefined;
    return fault === undefined;
  }

  reportIfLost(record: LoopRecord): void {
    if (record.last !== undefined || this.isEmpty) return;
    const message =
      `The cluster has lost the record of the loop ${show(this.#loop.name)}, and any checkpoint with it. ` +
      'The schedule goes on. To keep the record, turn on persistence where it is stored.';
    report(this.#loop, new LoopwireError('ERR_CLUSTER_RECORD_LOST', message));
  }
}

import { PAUSES, STOPPING } from '../lifecycle/keys.js';
import { type PausableLoop, Pauses } from '../lifecycle/pauses.js';
import type { StoredSuspension } from './store.js';

/**
 * @internal What `suspend`, `unsuspend` and `forget` need of a loop's store or cluster. A loop that has one gives it
 * under the key STORAGE, whether or not it is running.
 */
export interface LoopStorage {
  /**
   * Stores a suspension, or with `undefined` ends it, and tells `noteSuspension`. A loop that stands for those of
   * another process gives how many it reached.
   */
  writeSuspension(suspension: StoredSuspension | undefined): Promise<number | void>;
  /** Deletes what is stored. The loop is not running. */
  forget(): Promise<void>;
}

/**
 * @internal The suspensions of a tree that found these loops with no store. A subclass names its store only in its
 * first `performRun`, which then stores the suspension.
 */
export const missedSuspensions = new WeakMap<object, StoredSuspension>();

/** @internal Holds a running loop as its stored suspension says, or ends that hold. It may be told again and again. */
export function noteSuspension(
  loop: PausableLoop & { isRunning(): boolean },
  suspension: StoredSuspension | undefined,
): void {
  if (!loop.isRunning() || loop[STOPPING]) return;
  if (suspension) Pauses.of(loop).suspend(suspension);
  else loop[PAUSES]?.unsuspend();
}

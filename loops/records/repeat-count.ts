import { LoopwireError, show } from '../support/errors.js';
import type { LoopRecord } from './store.js';

/** @internal Set while a process stops its loops because of an uncaught error. Such a stop counts as a crash. */
export const processCrash = { isUnderWay: false };

/**
 * @internal Counts, for one run of a slot, the crashes that `maxRepeats` limits. A crash can write nothing, so the
 * record says at every moment what the count would be if the process died then.
 */
export class RepeatCount {
  /** How often in a row the slot had been cut short when this run began. */
  readonly atStart: number;
  #hasProgress = false;
  #isStopping = false;

  constructor(record: LoopRecord, slot: number) {
    this.atStart = record.unfinished === slot ? (record.repeats ?? 0) : 0;
  }

  /** The record's field as it should be now. A count of zero is left out. */
  get field(): LoopRecord {
    const count = this.#hasProgress ? 0 : this.atStart + (this.#isStopping ? 0 : 1);
    return { repeats: count || undefined };
  }

  /** The run has saved a new checkpoint or cursor, or finished a step. */
  noteProgress(): void {
    this.#hasProgress = true;
  }

  /** The loop has been told to stop or is held, so whatever ends the run from here on is not the slot's fault. */
  noteStop(): void {
    this.#isStopping = !processCrash.isUnderWay;
  }
}

/** @internal The error of a run that is not called, because its slot has passed `maxRepeats`. */
export function abandoned(name: string, slot: number, crashes: number): LoopwireError {
  return new LoopwireError(
    'ERR_RUN_ABANDONED',
    `The loop ${show(name)} gave up its slot of ${new Date(slot).toISOString()}, which was cut short by a crash ` +
      `${crashes === 1 ? 'once' : `${crashes} times in a row`} with no new checkpoint or step. The slot now counts as done.`,
  );
}

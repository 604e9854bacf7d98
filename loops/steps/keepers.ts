// Where the steps of a run are kept: in the loop's record if the run has a slot, and otherwise with the run.
import { PAUSES, STEPS, STOPPING } from '../lifecycle/keys.js';
import type { Loop } from '../loop.js';
import type { Journal } from '../records/journal.js';
import type { RepeatCount } from '../records/repeat-count.js';
import type { StoredSteps } from '../records/store.js';
import { show } from '../support/errors.js';
import type { StepKeeper } from './try-steps.js';

const stepsOfRuns = new WeakMap<object, StoredSteps>();

/** @internal */
export function keepInRecord(
  loop: Loop,
  slot: number,
  journal: Journal,
  repeats: RepeatCount | undefined,
): StepKeeper {
  const { steps } = journal.record;
  return {
    loop,
    underWay: (loop[STEPS] ??= new Set()),
    stored: steps?.slot === slot ? steps : { slot, done: [], cursors: [] },
    write(steps, isProgress) {
      if (isProgress) repeats?.noteProgress();
      return journal.write({ steps, ...repeats?.field });
    },
    findInterruption() {
      if (loop[PAUSES]?.isOnHold) return `the loop ${show(loop.toString())} is held`;
      return journal.isStored ? loop[STOPPING]?.message : undefined;
    },
  };
}

/** @internal Nothing takes such a run up again, so nothing interrupts it. */
export function keepWithRun(loop: Loop, run: object): StepKeeper {
  return {
    loop,
    underWay: (loop[STEPS] ??= new Set()),
    stored: stepsOfRuns.get(run) ?? { slot: 0, done: [], cursors: [] },
    write(steps) {
      stepsOfRuns.set(run, steps);
      return Promise.resolve();
    },
    findInterruption: () => undefined,
  };
}

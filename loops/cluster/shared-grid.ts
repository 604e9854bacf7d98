import { invalidValue } from '../support/errors.js';
import { noop } from '../support/deferred.js';
import type { IntervalTiming } from '../timetables/interval-timetable.js';
import type { LoopCluster } from './cluster.js';
import { type SharedSlotRules, SharedTimetable } from './shared-timetable.js';

/** @internal The slots of a periodic loop in a cluster: the multiples of its interval, on which all processes agree. */
export class SharedGrid extends SharedTimetable {
  readonly #timing: IntervalTiming;

  constructor(intervalMs: number, timing: IntervalTiming, cluster: LoopCluster) {
    super(gridRules(intervalMs, timing), cluster);
    this.#timing = timing;
  }

  /** The rules for another interval. Throws if a cluster cannot keep it. */
  rulesFor(intervalMs: number): SharedSlotRules {
    return gridRules(intervalMs, this.#timing);
  }
}

function gridRules(intervalMs: number, { name, jitterMs, immediate }: IntervalTiming): SharedSlotRules {
  if (intervalMs < 1 || intervalMs === Infinity)
    throw invalidValue('A periodic loop with a cluster needs an interval of at least 1 ms.');
  const step = Math.round(intervalMs);
  const after = (time: number): number => (Math.floor(time / step) + 1) * step;
  return {
    name,
    jitterMs,
    missed: 'once',
    after,
    onMissed: noop,
    // A loop that is to run at once begins with the slot that has just passed.
    firstAfter: immediate ? (now) => after(now) - step - 1 : undefined,
    runsOnResume: true,
  };
}

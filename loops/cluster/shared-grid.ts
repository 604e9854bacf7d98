import { invalidValue } from '../support/errors.js';
import type { IntervalTiming } from '../runs/interval-timetable.js';
import { noop } from '../support/deferred.js';
import type { LoopCluster } from './cluster.js';
import { SharedTimetable } from './shared-timetable.js';

/** @internal The slots of a periodic loop in a cluster: the multiples of its interval, on which all processes agree. */
export function sharedGrid(
  intervalMs: number,
  timing: IntervalTiming,
  cluster: LoopCluster,
): SharedTimetable {
  if (intervalMs < 1 || intervalMs === Infinity)
    throw invalidValue('A periodic loop with a cluster needs an interval of at least 1 ms.');
  const step = Math.round(intervalMs);
  const after = (time: number): number => (Math.floor(time / step) + 1) * step;
  return new SharedTimetable(
    {
      name: timing.name,
      jitterMs: timing.jitterMs,
      missed: 'once',
      after,
      onMissed: noop,
      // A loop that is to run at once begins with the slot that has just passed.
      firstAfter: timing.immediate ? (now) => after(now) - step - 1 : undefined,
      runsOnResume: true,
    },
    cluster,
  );
}

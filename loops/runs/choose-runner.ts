import { ClusterRunner } from '../cluster/cluster-runner.js';
import { SharedTimetable } from '../cluster/shared-timetable.js';
import { invalidArgument } from '../support/errors.js';
import type { Loop } from '../loop.js';
import { Runner, type RunnerOptions } from './runner.js';
import type { Timetable } from '../timetables/timetable.js';

/** @internal The runner that a loop's options call for, if any. */
export function chooseRunner(
  loop: Loop,
  name: string | undefined,
  timetable: Timetable,
  options: RunnerOptions,
): Runner | undefined {
  const { timeout, retry, onError, store, cluster, maxRepeats } = options;
  if (timetable instanceof SharedTimetable) {
    if (name === undefined) throw invalidArgument('A loop with a cluster needs a name to be shared under.');
    return new ClusterRunner(loop, timetable, options);
  }
  if (cluster !== undefined)
    throw invalidArgument('Only a CronLoop or a PeriodicLoop takes a cluster: a GenericLoop has no slots.');
  if (store && name === undefined)
    throw invalidArgument('A loop with a store needs a name to be stored under.');
  return (timeout ?? retry ?? onError ?? store ?? maxRepeats) === undefined
    ? undefined
    : new Runner(loop, timetable, options);
}

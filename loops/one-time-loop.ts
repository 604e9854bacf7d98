import { DateTime } from 'luxon';
import { CallbackLoop } from './callback-loop.js';
import type { LoopCluster } from './cluster/cluster.js';
import { SharedTimetable } from './cluster/shared-timetable.js';
import { requireArguments, signature } from './runs/arguments.js';
import { CronTimetable, type SlotRules } from './timetables/cron-timetable.js';
import { emitMissed, toMissedPolicy } from './timetables/missed.js';
import type { LoopCallback } from './runs/run.js';
import type { CallbackLoopOptions } from './runs/runner.js';
import { toInstant } from './cron/instant.js';

/** The options of `OneTimeLoop`. */
export interface OneTimeLoopOptions extends CallbackLoopOptions<OneTimeLoop> {
  /** The zone of ISO text that has no offset, and of `run.scheduledAt`. Default: the time's own, else the system's. */
  readonly zone?: string;
  /**
   * With `'skip'`, the loop ends without running if its time has passed when it starts, or if it wakes a minute or
   * more late. By default it runs however late it is.
   */
  readonly missed?: 'once' | 'skip';
  /** Runs the callback in only one of the processes that run a loop of this name and time. */
  readonly cluster?: LoopCluster;
  /** How often a run that crashes its process is repeated, with a store or a cluster. Default: without limit. */
  readonly maxRepeats?: number;
}

const SIGNATURE = signature('new OneTimeLoop(callback, name, at)', 'zone', 'missed', 'cluster', 'maxRepeats');

/**
 * Runs a callback once, when the wall clock reaches a given time, and then ends. A hold or a pause puts the run off.
 * With a store or a cluster, a later start with the same name and time ends without running. `C` is the type of the
 * checkpoint.
 *
 * @example
 * ```ts
 * import { fileStore, OneTimeLoop, runUntilShutdown } from 'loopwire';
 *
 * const announce = () => console.log('The sale is on');
 * const store = fileStore('./state');
 * await runUntilShutdown(new OneTimeLoop(announce, 'sale', '2030-11-29 09:00 Europe/Berlin', { store }));
 * ```
 */
export class OneTimeLoop<C = unknown> extends CallbackLoop {
  /** The time of the run. */
  readonly at: DateTime;

  /**
   * `at` is a Date, a DateTime, or ISO text such as `'2030-01-31T09:00+01:00'`, `'2030-01-31 09:00 UTC'` or
   * `'2030-01-31T09:00[Asia/Tokyo]'`. Text whose offset contradicts its zone is refused.
   */
  constructor(
    callback: LoopCallback<OneTimeLoop, unknown, C>,
    name: string,
    at: Date | DateTime | string,
    options: OneTimeLoopOptions = {},
  ) {
    requireArguments(SIGNATURE, new.target !== OneTimeLoop, [callback, name, at], options);
    const time = toInstant(at, options.zone);
    const slot = time.toMillis();
    const zone = time.zone.type === 'system' ? undefined : time.zone.name;
    const rules: SlotRules = {
      name,
      // Each time has a record of its own, so that processes which disagree on the time cannot undo each other's.
      recordName: `${name}@${new Date(slot).toISOString()}`,
      zone,
      missed: toMissedPolicy(options.missed),
      jitterMs: 0,
      onlySlot: slot,
      after: (moment) => (moment < slot ? slot : Infinity),
      onMissed: (...missed) => emitMissed(this, zone, ...missed),
    };
    const { cluster } = options;
    super(
      callback,
      name,
      cluster === undefined ? new CronTimetable(rules) : new SharedTimetable(rules, cluster),
      options,
    );
    this.at = time;
  }
}

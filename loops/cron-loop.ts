import { DateTime } from 'luxon';
import { CallbackLoop } from './callback-loop.js';
import type { LoopCluster } from './cluster/cluster.js';
import { SharedTimetable } from './cluster/shared-timetable.js';
import { CronSchedule } from './cron/cron-schedule.js';
import { invalidValue, show } from './support/errors.js';
import { emit, isObserved } from './lifecycle/emit.js';
import { requireArguments, signature } from './runs/arguments.js';
import {
  type SlotRules,
  CronTimetable,
  type MissedPolicy,
  type MissedReason,
} from './runs/cron-timetable.js';
import type { LoopCallback } from './runs/run.js';
import type { CallbackLoopOptions } from './runs/runner.js';
import { toJitter } from './runs/timetable.js';
import { toClock } from './time/clock.js';
import type { Span } from './time/duration.js';

/** The options of `CronLoop`. */
export interface CronLoopOptions extends CallbackLoopOptions<CronLoop> {
  /** An IANA zone such as `'Europe/Berlin'`. Default: the system's. */
  readonly zone?: string;
  /**
   * For slots lost to a suspend, a blocked event loop or downtime: run the latest (`'once'`, the default),
   * the latest 1,000 oldest first (`'all'`), or only a slot that is under a minute late (`'skip'`).
   */
  readonly missed?: MissedPolicy;
  /** Puts each run off by up to this much, by an amount that depends only on the name and the slot. */
  readonly jitter?: Span;
  /** Runs each slot in only one of the processes that run a loop of this name. */
  readonly cluster?: LoopCluster;
}

const SIGNATURE = signature(
  'new CronLoop(callback, name, expression)',
  'zone',
  'missed',
  'jitter',
  'cluster',
);

/**
 * Runs a callback at each slot of a cron expression: never early, and never twice even if the clock is set
 * back. Slots that pass during a run, a pause or a hold are skipped. A run that returns `true` ends the loop.
 */
export class CronLoop extends CallbackLoop {
  readonly schedule: CronSchedule;

  constructor(
    callback: LoopCallback<CronLoop>,
    name: string,
    expression: string,
    options: CronLoopOptions = {},
  ) {
    requireArguments(SIGNATURE, new.target !== CronLoop, [callback, name, expression], options);
    const { zone, missed = 'once', jitter, cluster } = options;
    if (!['once', 'all', 'skip'].includes(missed)) {
      throw invalidValue(`The missed option must be 'once', 'all' or 'skip', not ${show(missed)}.`);
    }
    const schedule = new CronSchedule(expression, { zone });
    // Throws now, not in start(), if clock changes skip every slot.
    schedule.nextMillis(toClock(options.clock).now());
    const rules: SlotRules = {
      name,
      zone: schedule.zone,
      missed,
      jitterMs: toJitter(jitter),
      after: (time) => schedule.nextMillis(time),
      onMissed: (slot, reason, through) => this.#onMissed(slot, reason, through),
    };
    const timetable = cluster === undefined ? new CronTimetable(rules) : new SharedTimetable(rules, cluster);
    super(callback, name, timetable, options);
    this.schedule = schedule;
  }

  #onMissed(slot: number, reason: MissedReason, through: number | undefined): void {
    if (!isObserved(this)) return;
    const at = (time: number): DateTime => DateTime.fromMillis(time, { zone: this.schedule.zone });
    emit(this, {
      type: 'missed',
      scheduledAt: at(slot),
      reason,
      ...(through !== undefined && { through: at(through) }),
    });
  }
}

import { CallbackLoop, RESCHEDULE, TIMETABLE } from './callback-loop.js';
import type { LoopCluster } from './cluster/cluster.js';
import { SharedTimetable } from './cluster/shared-timetable.js';
import { CronSchedule, type CronScheduleOptions } from './cron/cron-schedule.js';
import { splitCron } from './cron/parse.js';
import { CLOCK } from './lifecycle/keys.js';
import { requireArguments, signature } from './runs/arguments.js';
import { CronTimetable, type MissedPolicy, type SlotRules } from './timetables/cron-timetable.js';
import { emitMissed, toMissedPolicy } from './timetables/missed.js';
import type { LoopCallback } from './runs/run.js';
import type { CallbackLoopOptions } from './runs/runner.js';
import { toJitter } from './timetables/timetable.js';
import { requireOptions } from './support/options.js';
import { toClock } from './time/clock.js';
import type { Span } from './time/duration.js';

/** The options of `CronLoop`. */
export interface CronLoopOptions extends CallbackLoopOptions<CronLoop>, CronScheduleOptions {
  /**
   * For slots lost to a suspend, a blocked event loop or downtime: run the latest (`'once'`, the default), the latest
   * 1,000 oldest first (`'all'`), or only a slot that is under a minute late (`'skip'`). A job that takes longer than
   * the gap between its slots could never catch up, so under `'all'` it runs the slots that it first missed and then
   * goes back to skipping. Slots older than the latest 1,000 share one `missed` event, which has the last of them as
   * `through`. After a restart with a new expression, only the slots from when the old one was next due are made up.
   */
  readonly missed?: MissedPolicy;
  /**
   * Puts each run off by up to this much, by an amount that depends only on the name and the slot. It never carries a
   * slot past the next one, and `run.scheduledAt` leaves it out.
   */
  readonly jitter?: Span;
  /**
   * Runs each slot in only one of the processes that run a loop of this name. It cannot be combined with `store` or
   * `unref`. Slots that pass while this process is held, and that no other takes, are skipped when it resumes.
   */
  readonly cluster?: LoopCluster;
  /**
   * How often a slot that crashes its process is repeated, with a store or a cluster. Default: without limit. A
   * `stop()` does not count, even if the process is killed during the grace. These do: an uncaught error that cuts the
   * run short, a run that ignores its `timeout` until the loop fails, and the loss of a cluster's lock.
   */
  readonly maxRepeats?: number;
}

const SIGNATURE = signature(
  'new CronLoop(callback, name, expression)',
  'zone',
  'missed',
  'jitter',
  'cluster',
  'dialect',
  'maxRepeats',
);

/**
 * Runs a callback at each slot of a cron expression: never early, and never twice even if the clock is set
 * back. Slots that pass during a run, a pause or a hold are skipped. A run that returns `true` ends the loop,
 * and so does the last slot of an expression with a year. `C` is the type of its checkpoint.
 *
 * It looks at the wall clock at least once a minute. A record that was written while the clock was far ahead keeps it
 * quiet until that time, as `status().nextRun` shows: correct the record's `last`, or remove the record.
 *
 * @example
 * ```ts
 * import { CronLoop, runUntilShutdown } from 'loopwire';
 *
 * const report = new CronLoop(
 *   (_, run) => console.log(`The report for ${run.scheduledAt.toISODate()}`),
 *   'report',
 *   '0 9 * * MON-FRI',
 *   { zone: 'Europe/Berlin' },
 * );
 * await runUntilShutdown(report);
 * ```
 */
export class CronLoop<C = unknown> extends CallbackLoop {
  /** The loop's schedule. `reschedule` replaces it. */
  readonly schedule: CronSchedule;
  #rules: SlotRules;
  /** The zone and dialect that were last named, as opposed to defaults. */
  #named: CronScheduleOptions;

  constructor(
    callback: LoopCallback<CronLoop, unknown, C>,
    name: string,
    expression: string,
    options: CronLoopOptions = {},
  ) {
    requireArguments(SIGNATURE, new.target !== CronLoop, [callback, name, expression], options);
    const { zone, dialect, jitter, cluster } = options;
    const missed = toMissedPolicy(options.missed);
    const schedule = new CronSchedule(expression, { zone, dialect });
    const rules: SlotRules = {
      name,
      zone: schedule.zone,
      after: slotFinder(schedule, toClock(options.clock).now()),
      missed,
      jitterMs: toJitter(jitter),
      onMissed: (...passed) => emitMissed(this, this[TIMETABLE].zone, ...passed),
    };
    super(
      callback,
      name,
      cluster === undefined ? new CronTimetable(rules) : new SharedTimetable(rules, cluster),
      options,
    );
    this.schedule = schedule;
    this.#rules = rules;
    this.#named = { zone: zone ?? zoneIn(expression), dialect };
  }

  /**
   * Changes the expression: at once, or after the run in flight. The zone and dialect stay unless new ones are named.
   * No slot is made up or repeated, and a hold, the counts and the checkpoint stay. A bad value throws and changes
   * nothing.
   *
   * A program may apply a saved setting as it starts: until a stored loop's first slot, and for a minute at most, a
   * change makes up for the downtime as if it had come before the start.
   */
  reschedule(expression: string, options: CronScheduleOptions = {}): void {
    requireOptions(options, 'reschedule()', ['zone', 'dialect']);
    const named = {
      zone: options.zone ?? zoneIn(expression) ?? this.#named.zone,
      dialect: options.dialect ?? this.#named.dialect,
    };
    const schedule = new CronSchedule(expression, named);
    const rules = { ...this.#rules, zone: schedule.zone, after: slotFinder(schedule, this[CLOCK].now()) };
    this.#named = named;
    const keys = ['expression', 'zone', 'dialect'] as const;
    // A program may apply its settings again and again. That must not disturb the slots that are due.
    if (keys.every((key) => schedule[key] === this.schedule[key])) return;
    Object.assign(this, { schedule });
    this.#rules = rules;
    this[RESCHEDULE]((now) => (this[TIMETABLE] as CronTimetable | SharedTimetable).reschedule(now, rules));
  }
}

function slotFinder(schedule: CronSchedule, now: number): SlotRules['after'] {
  // This throws now, and not in the running loop, if clock changes skip every slot.
  schedule.slotAfter(now);
  return (time) => schedule.slotAfter(time);
}

/** The zone that an expression's prefix names. */
function zoneIn(expression: string): string | undefined {
  return typeof expression === 'string' ? splitCron(expression).zone : undefined;
}

import { CallbackLoop, RESCHEDULE, TIMETABLE } from './callback-loop.js';
import type { LoopCluster } from './cluster/cluster.js';
import { SharedGrid } from './cluster/shared-grid.js';
import { invalidValue } from './support/errors.js';
import { RUNNER, STATS } from './lifecycle/keys.js';
import { requireArguments, signature } from './runs/arguments.js';
import {
  GridTimetable,
  IntervalTimetable,
  DEFAULT_TIMING,
  WAIT_FIRST_TIMING,
} from './timetables/interval-timetable.js';
import type { LoopCallback } from './runs/run.js';
import type { CallbackLoopOptions } from './runs/runner.js';
import { type Timetable, toJitter } from './timetables/timetable.js';
import { toClock } from './time/clock.js';
import { type Span, toLimit } from './time/duration.js';

/** The options of `PeriodicLoop`. */
export interface PeriodicLoopOptions extends CallbackLoopOptions<PeriodicLoop> {
  /** Keeps to a grid that does not drift, in place of waiting after each run. Ticks that a run overruns are skipped. */
  readonly fixedRate?: boolean;
  /** With `false`, waits one interval before the first run. */
  readonly immediate?: boolean;
  /** Puts each timed run off by up to this much, by an amount that depends only on the name and the slot. */
  readonly jitter?: Span;
  /**
   * Runs each slot in only one of the processes that run a loop of this name, on a grid counted from 1970. The interval
   * must be at least 1 ms. A loop that is new to the cluster runs the slot just past, unless `immediate` is `false`,
   * and after downtime it runs the latest slot. With no hold or pause to end, `resume()` is `runNow()`.
   */
  readonly cluster?: LoopCluster;
  /** How often a slot that crashes its process is repeated, with a store or a cluster. Default: without limit. */
  readonly maxRepeats?: number;
}

const SIGNATURE = signature(
  'new PeriodicLoop(callback, name, interval)',
  'fixedRate',
  'immediate',
  'jitter',
  'cluster',
  'maxRepeats',
);

/**
 * Runs a callback at once, then `interval` after each run ends. A run that returns `true` ends the loop. `C` is the
 * type of its checkpoint.
 *
 * @example
 * ```ts
 * import { PeriodicLoop } from 'loopwire';
 *
 * const ping = new PeriodicLoop(
 *   (_, run) => fetch('http://localhost:8080/ping', { signal: run.cancellation.signal }),
 *   'ping',
 *   '30s',
 *   { timeout: '5s', onError: console.error },
 * );
 * ping.start();
 * ```
 */
export class PeriodicLoop<C = unknown> extends CallbackLoop {
  /** With an `interval` of `null`, later runs come only from `resume()`, `runNow()` or a signal. */
  constructor(
    callback: LoopCallback<PeriodicLoop, unknown, C>,
    name: string,
    interval: Span | null,
    options: PeriodicLoopOptions = {},
  ) {
    requireArguments(SIGNATURE, new.target !== PeriodicLoop, [callback, name, interval], options);
    super(callback, name, toTimetable(name, toLimit(interval, 'The interval'), options), options);
  }

  /**
   * Changes the interval: at once, or after the run in flight. It counts from the last run, so if that much time has
   * passed already, one run is due now. A hold, the counts and the checkpoint stay. A bad value throws and changes
   * nothing.
   */
  reschedule(interval: Span | null): void {
    const intervalMs = toLimit(interval, 'The interval');
    const timetable = this[TIMETABLE];
    if (timetable instanceof SharedGrid) {
      const rules = timetable.rulesFor(intervalMs);
      return this[RESCHEDULE]((now) => timetable.reschedule(now, rules));
    }
    if (timetable instanceof GridTimetable) requireRate(intervalMs);
    this[RESCHEDULE]((now) => {
      const { runs, startedAt, duration = 0 } = this[STATS];
      (timetable as IntervalTimetable).reschedule(
        now,
        intervalMs,
        runs > 0 ? Math.round(startedAt + duration) : (this[RUNNER].journal.record.last ?? now),
      );
    });
  }
}

function toTimetable(name: string, intervalMs: number, options: PeriodicLoopOptions): Timetable {
  const immediate = options.immediate !== false;
  const jitterMs = toJitter(options.jitter);
  const withoutJitter = immediate ? DEFAULT_TIMING : WAIT_FIRST_TIMING;
  const timing = jitterMs === 0 ? withoutJitter : { name, immediate, jitterMs };
  if (options.cluster !== undefined) return new SharedGrid(intervalMs, { ...timing, name }, options.cluster);
  if (!options.fixedRate) return new IntervalTimetable(intervalMs, timing);
  requireRate(intervalMs);
  return new GridTimetable(intervalMs, timing, toClock(options.clock));
}

function requireRate(intervalMs: number): void {
  if (intervalMs === 0 || intervalMs === Infinity)
    throw invalidValue('A fixed rate needs an interval above zero.');
}

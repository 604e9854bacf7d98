import { CallbackLoop } from './callback-loop.js';
import type { LoopCluster } from './cluster/cluster.js';
import { sharedGrid } from './cluster/shared-grid.js';
import { invalidValue } from './support/errors.js';
import { requireArguments, signature } from './runs/arguments.js';
import { GridTimetable, IntervalTimetable, DEFAULT_TIMING } from './runs/interval-timetable.js';
import type { LoopCallback } from './runs/run.js';
import type { CallbackLoopOptions } from './runs/runner.js';
import { type Timetable, toJitter } from './runs/timetable.js';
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
  /** Runs each slot in only one of the processes that run a loop of this name, on a grid counted from 1970. */
  readonly cluster?: LoopCluster;
}

const SIGNATURE = signature(
  'new PeriodicLoop(callback, name, interval)',
  'fixedRate',
  'immediate',
  'jitter',
  'cluster',
);

/** Runs a callback at once, then `interval` after each run ends. A run that returns `true` ends the loop. */
export class PeriodicLoop extends CallbackLoop {
  /** With an `interval` of `null`, later runs come only from `resume()`, `runNow()` or a signal. */
  constructor(
    callback: LoopCallback<PeriodicLoop>,
    name: string,
    interval: Span | null,
    options: PeriodicLoopOptions = {},
  ) {
    requireArguments(SIGNATURE, new.target !== PeriodicLoop, [callback, name, interval], options);
    super(callback, name, toTimetable(name, toLimit(interval, 'The interval'), options), options);
  }
}

function toTimetable(name: string, intervalMs: number, options: PeriodicLoopOptions): Timetable {
  const immediate = options.immediate !== false;
  const jitterMs = toJitter(options.jitter);
  const timing = immediate && jitterMs === 0 ? DEFAULT_TIMING : { name, immediate, jitterMs };
  if (options.cluster !== undefined) return sharedGrid(intervalMs, { ...timing, name }, options.cluster);
  if (!options.fixedRate) return new IntervalTimetable(intervalMs, timing);
  if (intervalMs === 0 || intervalMs === Infinity)
    throw invalidValue('A fixed rate needs an interval above zero.');
  return new GridTimetable(intervalMs, timing, toClock(options.clock));
}

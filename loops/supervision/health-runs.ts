// The problems of a callback loop's runs: `slow` and `failing`.
import { CLOCK, STATS } from '../lifecycle/keys.js';
import { messageOf } from '../support/errors.js';
import type { Clock } from '../time/clock.js';
import { showMillis } from '../time/duration.js';
import type { Finding } from './health-hooks.js';

const SLOW_PERIODS = 10;
const SLOW_MIN_MS = 60_000;
const FAILING_RUNS = 3;

/** A loop, as far as this file needs one. */
interface Subject {
  readonly [CLOCK]: Clock;
  readonly [STATS]: { readonly runs: number; readonly startedAt: number; readonly duration?: number };
}

/** Runs that failed one after the other. */
interface Streak {
  readonly since: number;
  readonly length: number;
  /** The loop's count of runs at the last of them. A later run ends the streak, so a success need not record anything. */
  readonly lastRun: number;
  readonly error: unknown;
}

const streaks = new WeakMap<Subject, Streak>();

/** @internal Records that the loop's latest run has failed. */
export function noteFailedRun(loop: Subject, error: unknown): void {
  const { runs } = loop[STATS];
  const last = streaks.get(loop);
  const { since, length } = last?.lastRun === runs - 1 ? last : { since: loop[CLOCK].now(), length: 0 };
  streaks.set(loop, { since, length: length + 1, lastRun: runs, error });
}

/** @internal The `failing` problem, if the last three runs that have ended all failed. */
export function findFailing(loop: Subject): Finding | undefined {
  const streak = streaks.get(loop);
  if (!streak || streak.length < FAILING_RUNS) return undefined;
  const { runs, duration } = loop[STATS];
  if (streak.lastRun !== (duration === undefined ? runs - 1 : runs)) return undefined;
  const message = `Its last ${streak.length} runs failed, the latest with: ${messageOf(streak.error)}`;
  return { kind: 'failing', since: streak.since, message };
}

/**
 * @internal The `slow` problem of a loop that has no timeout. `periodAt` gives the time between runs around that
 * moment, or Infinity if there is none. It is called only for a run that has lasted a minute.
 */
export function findSlow(loop: Subject, periodAt: (time: number) => number): Finding | undefined {
  const { runs, startedAt, duration } = loop[STATS];
  if (runs === 0 || duration !== undefined) return undefined;
  const lasted = loop[CLOCK].now() - startedAt;
  if (lasted < SLOW_MIN_MS) return undefined;
  const limit = Math.max(SLOW_PERIODS * periodAt(startedAt), SLOW_MIN_MS);
  if (lasted < limit) return undefined;
  const message = `Its run has lasted over ${showMillis(limit)}. Give it a timeout if it should never take so long.`;
  return { kind: 'slow', since: startedAt + limit, message };
}

import { emit, isObserved } from '../lifecycle/emit.js';
import { ENTER, STATS } from '../lifecycle/keys.js';
import type { Loop } from '../loop.js';
import { noteFailedRun } from '../supervision/health-runs.js';
import { LoopRun } from './run.js';

/** How a run ended. */
export type RunOutcome =
  | { readonly kind: 'done'; readonly result?: unknown }
  /** Done, and it asked for the loop to end. */
  | { readonly kind: 'last' }
  /** Cut short by a stop or by the loss of a cluster's turn: neither done nor failed. */
  | { readonly kind: 'cancelled' }
  /** A `stuck` run ignored its timeout, so the loop cannot go on without an overlap. */
  | { readonly kind: 'failed' | 'stuck'; readonly error: unknown };

export const DONE: RunOutcome = { kind: 'done' };
export const LAST: RunOutcome = { kind: 'last' };
export const CANCELLED: RunOutcome = { kind: 'cancelled' };

/** @internal Shows in the loop's state, status and events that a run has begun. */
export function recordStart(loop: Loop, run: LoopRun, now: number): void {
  loop[STATS].begin(now);
  loop[ENTER]('running');
  if (isObserved(loop)) emit(loop, { type: 'run-start', count: run.count, scheduledAt: run.scheduledAt });
}

/** @internal Shows in the loop's status and events how a run ended. */
export function recordEnd(loop: Loop, run: LoopRun, duration: number, outcome: RunOutcome): void {
  LoopRun.end(run);
  const stats = loop[STATS];
  stats.duration = duration;
  if ('error' in outcome) {
    stats.failures++;
    stats.lastError = outcome.error;
    noteFailedRun(loop, outcome.error);
  }
  if (isObserved(loop)) emit(loop, { type: 'run-end', count: run.count, duration, ...describe(outcome) });
}

function describe(outcome: RunOutcome): { outcome: 'done' | 'failed' | 'cancelled'; error?: unknown } {
  if ('error' in outcome) return { outcome: 'failed', error: outcome.error };
  return { outcome: outcome.kind === 'cancelled' ? 'cancelled' : 'done' };
}

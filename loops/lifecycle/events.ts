import type { DateTime } from 'luxon';
import type { Loop } from '../loop.js';

/** `paused` is any wait between runs; `held` is one that only `resume()` ends, or a suspension. */
export type LoopState = 'idle' | 'running' | 'paused' | 'held' | 'stopping' | 'stopped' | 'failed';

/** A snapshot of a loop. Counts go on across restarts. A loop without a callback has one run for each start. */
export interface LoopStatus {
  readonly name: string;
  readonly state: LoopState;
  /** Whether the loop is ready now, as `whenReady` means it. Loopwire's own loops always give it. */
  readonly ready?: boolean;
  readonly runs: number;
  readonly failures: number;
  /** `duration` is in milliseconds, and `undefined` while the run lasts. */
  readonly lastRun: { readonly startedAt: DateTime; readonly duration: number | undefined } | undefined;
  /** `undefined` unless the loop is waiting for a known time. */
  readonly nextRun: DateTime | undefined;
  readonly lastError: unknown;
  /** Present while the loop is suspended. */
  readonly suspension?: { readonly since: DateTime; readonly until?: DateTime; readonly reason?: string };
  /** The names of the steps under way, if there are any. */
  readonly steps?: readonly string[];
  /** Present while a run waits for a place under `runsAtOnce`. */
  readonly queued?: true;
}

/** What a loop's `events$` gives. `loop` is where it happened, which for a group may be a member; `at` is epoch ms. */
export type LoopEvent = { readonly loop: Loop; readonly at: number } & EventDetail;

export type EventDetail =
  /** The state changed. `error` comes with `failed`. */
  | { readonly type: 'state'; readonly state: LoopState; readonly error?: unknown }
  /** A callback's run began. */
  | { readonly type: 'run-start'; readonly count: number; readonly scheduledAt: DateTime }
  /** A callback's run ended, with all its attempts. `duration` is in milliseconds; `error` comes with `failed`. */
  | {
      readonly type: 'run-end';
      readonly count: number;
      readonly outcome: 'done' | 'failed' | 'cancelled';
      readonly duration: number;
      readonly error?: unknown;
    }
  /** An error that the loop survived. */
  | { readonly type: 'error'; readonly error: unknown }
  /** A cron slot was skipped. Slots older than the latest 1,000 share one event, which has `through`. */
  | {
      readonly type: 'missed';
      readonly scheduledAt: DateTime;
      readonly through?: DateTime;
      readonly reason: 'late' | 'busy' | 'held';
    }
  /** The group will start this failed member again in `delay` milliseconds. */
  | { readonly type: 'restart'; readonly attempt: number; readonly delay: number };

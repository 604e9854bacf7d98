// What a ControlServer and the command say to each other. `--json` prints these shapes, so they are public.
import type { LoopState, ProblemKind } from '../../loops/index.js';
import { defineService } from '../rpc/service.js';

export interface ErrorInfo {
  readonly name: string;
  readonly message: string;
  readonly code?: string | number;
}

/** One loop. Times are ISO 8601 in UTC, and spans are milliseconds. */
export interface LoopInfo {
  /** The names from the top down. No other loop of the tree has the same. */
  readonly path: string;
  readonly name: string;
  readonly depth: number;
  readonly state: LoopState;
  /** True as soon as the loop is held, even while a run is still finishing. */
  readonly held: boolean;
  readonly runs: number;
  readonly failures: number;
  readonly lastRun: { readonly startedAt: string; readonly duration: number | null } | null;
  readonly nextRun: string | null;
  readonly lastError: ErrorInfo | null;
  readonly pid: number | null;
  /** Present while the loop is not ready yet, or is waiting for an earlier member to be. */
  readonly starting?: true;
  /** Present for a SingletonLoop that runs and is not stopping. */
  readonly role?: 'leader' | 'standby';
}

/** The loops, each before its members, and the time on their clock. */
export interface Listing {
  readonly now: string;
  readonly loops: readonly LoopInfo[];
}

export type EventInfo = { readonly at: string; readonly path: string; readonly error?: ErrorInfo } & (
  | { readonly type: 'state'; readonly state: LoopState }
  | { readonly type: 'run-start'; readonly count: number; readonly scheduledAt: string }
  | { readonly type: 'run-end'; readonly count: number; readonly outcome: string; readonly duration: number }
  | { readonly type: 'error' }
  | {
      readonly type: 'missed';
      readonly scheduledAt: string;
      readonly through?: string;
      readonly reason: string;
    }
  | { readonly type: 'restart'; readonly attempt: number; readonly delay: number }
  /** `count` events were left out, since they came faster than they were read. */
  | { readonly type: 'dropped'; readonly count: number }
  /** Events since that time were not recorded, as the watcher had stopped reading. */
  | { readonly type: 'gap'; readonly since: string }
);

/** One progress value of `watch`. */
export interface Update {
  readonly events: readonly EventInfo[];
  readonly listing?: Listing;
}

/** A loop after an action, and the error if it or its run failed meanwhile. */
export interface Result {
  readonly loop: LoopInfo;
  readonly failure?: ErrorInfo;
}

export interface ProblemInfo {
  readonly path: string;
  readonly kind: ProblemKind;
  readonly since: string;
  readonly message: string;
}

export interface HealthInfo {
  readonly live: boolean;
  readonly ready: boolean;
  readonly problems: readonly ProblemInfo[];
}

export interface Control {
  list(name?: string | null): Listing;
  /** Sends updates as progress until the server stops. */
  watch(name?: string | null, withListing?: boolean): void;
  pause(name: string): Result;
  resume(name: string): Result;
  run(name: string, waits?: boolean): Result;
  stop(name: string, grace?: number | null): Result;
  start(name: string): Result;
  signal(name: string, value: unknown): Result;
  health(): HealthInfo;
  reschedule(name: string, schedule: string, options?: { zone?: string; dialect?: string } | null): Result;
}

export const CONTROL = defineService<Control>('LoopControl', [
  'list',
  'watch',
  'pause',
  'resume',
  'run',
  'stop',
  'start',
  'signal',
  'health',
  'reschedule',
]);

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
  /** Present for a ChildLoop. Its child's top loop follows it, once that is known. */
  readonly hasChild?: true;
  /** Present for a ChildLoop whose child does not answer. Its loops are listed as they last were. */
  readonly silent?: true;
  /** Present for a cron, periodic or one-time loop. It is text for people, such as `every 5m`. */
  readonly schedule?: string;
  /** Present while the loop is suspended. */
  readonly suspension?: { readonly since: string; readonly until?: string; readonly reason?: string };
  /** Present while a run is in a step: the names of the steps under way. */
  readonly steps?: readonly string[];
  /** Present while a run that is due waits for a place under `runsAtOnce`. */
  readonly queued?: true;
  /** Present for a loop in a cluster that has run, in whichever process. `lost` means that this process died. */
  readonly clusterRun?: {
    readonly startedAt: string;
    readonly duration: number | null;
    readonly outcome: 'running' | 'done' | 'failed' | 'cancelled' | 'lost';
    readonly host: string;
    readonly pid: number;
  };
  /** Present for a SingletonLoop that has a leader. It is empty if that runs an older loopwire. */
  readonly leader?: { readonly host?: string; readonly pid?: number };
}

/** The loops, each before its members, and the time on their clock. */
export interface Listing {
  readonly now: string;
  readonly loops: readonly LoopInfo[];
}

export type EventInfo = { readonly at: string; readonly path: string; readonly error?: ErrorInfo } & (
  | { readonly type: 'state'; readonly state: LoopState }
  | { readonly type: 'run-start'; readonly count: number; readonly scheduledAt: string }
  | {
      readonly type: 'run-end';
      readonly count: number;
      readonly outcome: 'done' | 'failed' | 'cancelled';
      readonly duration: number;
    }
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
  /** After `resume` and `suspend`: the paths of the suspended loops among this one and those under it. */
  readonly suspended?: readonly string[];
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
  /** `span` is how long the suspension lasts. */
  suspend(name: string, options?: { span?: number; reason?: string } | null): Result;
  unsuspend(name: string): Result;
}

type ActionName = Exclude<keyof Control, 'list' | 'watch' | 'health'>;

/** A call that acts on one loop: the method, the loop's name, and the other arguments. */
export type Action = readonly [method: ActionName, name: string, ...rest: unknown[]];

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
  'suspend',
  'unsuspend',
]);

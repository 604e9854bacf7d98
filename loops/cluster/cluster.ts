// What loops need of a cluster, whatever it is built on.
import type { Cancellation } from '../cancellation/token.js';
import type { LoopRecord, StoredSuspension } from '../records/store.js';
import { invalidArgument, type LoopwireError } from '../support/errors.js';

/** Lets the loops of one name, in any number of processes, take turns. `bullmqCluster` makes one. */
export interface LoopCluster {
  /** The name of the library that it is built on. */
  readonly name: string;
  /** @internal Called each time a loop starts. */
  join(name: string, role: ClusterRole, listener: ClusterListener): ClusterMember;
  /** @internal This and the next two need no member and no turn, and reject at a fault. */
  suspend(name: string, role: ClusterRole, suspension: StoredSuspension): Promise<void>;
  /** @internal Ends a suspension by `now`. It stays stored, so that every process skips the slots before its end. */
  unsuspend(name: string, role: ClusterRole, now: number): Promise<StoredSuspension | undefined>;
  /** @internal Deletes all that is stored under a name. Rejects if a member has the turn. */
  forget(name: string, role: ClusterRole): Promise<void>;
}

/** Each role has its own names, so a scheduled loop and a `SingletonLoop` of one name do not take turns. */
export type ClusterRole = 'scheduled' | 'singleton';

/** @internal What a member tells its loop. */
export interface ClusterListener {
  /** Is given the faults, so the caller of a method that rejects has only to try again. */
  readonly onError: (error: unknown) => void;
  /** Is given the stored suspension each time that it is seen, which each read, write and renewal does. Says if it holds. */
  readonly onSuspension: (suspension: StoredSuspension | undefined) => boolean;
}

/** A time during which a member cannot use its cluster. */
export interface ClusterOutage {
  /** Epoch milliseconds, by `Date.now()`. */
  readonly since: number;
  readonly message: string;
}

/** @internal */
export interface ClusterProcess {
  readonly host: string;
  readonly pid: number;
}

/** @internal A run in some process of the cluster. It is `lost` if its runner vanished before it wrote the end. */
export interface ClusterRun extends ClusterProcess {
  readonly startedAt: number;
  readonly duration?: number;
  readonly outcome: 'running' | 'done' | 'failed' | 'cancelled' | 'lost';
}

/** @internal */
export interface ClusterRecord extends LoopRecord {
  readonly lastRun?: ClusterRun;
}

/** @internal What is shown of a loop's record. */
export interface ClusterView {
  readonly lastRun: ClusterRun | undefined;
  /** Who has the turn. It is empty for a version of loopwire that does not say. */
  readonly holder: Partial<ClusterProcess> | undefined;
}

/** @internal What one running loop uses to reach its cluster. */
export interface ClusterMember {
  readonly process: ClusterProcess;
  /** Set from a call that fails until calls succeed again. It is kept current even while the member is idle. */
  readonly outage: ClusterOutage | undefined;
  /** How long to wait between claims, so that a free turn is taken within the time that the cluster promises. */
  readonly pollMs: number;
  /** How long a turn can outlast the last time that its holder reached the cluster. */
  readonly lockMs: number;
  /** Whether the last `read` found the turn with another member. */
  readonly isTaken: boolean;
  /** What `refresh` has found. */
  readonly view: ClusterView | undefined;
  /**
   * Reads the loop's record, without the checkpoint and the steps. If there is none, it is empty, or `first` may be
   * stored as the record. That takes no turn, so that thousands of new loops start quickly.
   */
  read(first?: ClusterRecord): Promise<ClusterRecord>;
  /** Tries for the turn, unless the last `read` failed or found it taken. Resolves to `undefined` without it. */
  claim(): Promise<ClusterTurn | undefined>;
  /**
   * Waits `ms` of real time before the next `read`. Among many loops that wait, it may last up to `mostMs`, though
   * never so long that a dead holder is found late.
   */
  pause(ms: number, mostMs: number, signal: Cancellation): Promise<void>;
  /** Whether calls had to wait for this process's other calls during the last `ms`, with the cluster in good order. */
  wasBusy(ms: number): boolean;
  /** Reads the record only to learn of its suspension, and to set `view`. Never rejects. */
  refresh(): Promise<void>;
  /** Calls `refresh`, unless that was done lately. Never rejects. */
  updateView(): Promise<void>;
  /** Passes a suspension that this process has just stored on to the listener. Older answers are then ignored. */
  noteSuspension(suspension: StoredSuspension | undefined): void;
  /** Passes an error on to the listener, unless several other loops have just had the like. */
  report(error: LoopwireError): void;
  /**
   * Rejects the calls under way and disconnects. A turn that was not released stays locked until its lock
   * lapses. It is safe to repeat.
   */
  close(): void;
}

/** @internal The right to run and to change the record. One member has it at a time. */
export interface ClusterTurn {
  /** The record as it was when the turn began. */
  readonly record: ClusterRecord;
  /** Requested when this member can no longer be sure that it has the turn. It goes by the clock, not by a timer. */
  readonly lost: Cancellation;
  /** Replaces the record, but for its suspension. If that fails, `lost` is requested and the promise rejects. */
  save(record: ClusterRecord): Promise<void>;
  /** Lets another member have the turn. Never rejects. */
  release(): Promise<void>;
}

/** @internal Throws unless this is the value of a `cluster` option. */
export function requireCluster(cluster: LoopCluster): void {
  if (typeof cluster?.join === 'function' && !Array.isArray(cluster)) return;
  // The value is not shown, because connection options given in its place would hold a password.
  throw invalidArgument('The cluster option must be what bullmqCluster({ connection }) returns.');
}

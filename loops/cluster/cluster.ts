import type { Cancellation } from '../cancellation/token.js';
import { report } from '../lifecycle/emit.js';
import type { Loop } from '../loop.js';
import type { LoopRecord } from '../runs/store.js';
import { invalidArgument } from '../support/errors.js';

/** Lets the loops of one name, in any number of processes, take turns. `bullmqCluster` makes one. */
export interface LoopCluster {
  /** The name of the library that it is built on. */
  readonly name: string;
  /**
   * @internal Called each time a loop starts. The member reports every fault to `onError`, so the caller of a
   * method that rejects has only to try again.
   */
  join(name: string, onError: (error: unknown) => void, role?: ClusterRole): ClusterMember;
}

/** Each role has its own names, so a scheduled loop and a `SingletonLoop` of one name do not take turns. */
export type ClusterRole = 'scheduled' | 'singleton';

/** A time during which a member cannot use its cluster. */
export interface ClusterOutage {
  /** Epoch milliseconds, by `Date.now()`. */
  readonly since: number;
  readonly message: string;
}

/** What one running loop uses to reach its cluster. */
export interface ClusterMember {
  /** Set from a call that fails until calls succeed again. The member keeps it current even while it is idle. */
  readonly outage: ClusterOutage | undefined;
  /** How long to wait between claims, so that a free turn is taken within the time that the cluster promises. */
  readonly pollMs: number;
  /** How long a turn can outlast the last time that its holder reached the cluster. */
  readonly lockMs: number;
  /** Reads the loop's record, which is empty until it is first saved. The checkpoint may be left out. */
  read(): Promise<LoopRecord>;
  /** Takes the turn. Resolves to `undefined` while another member has it. */
  claim(): Promise<ClusterTurn | undefined>;
  /**
   * Rejects the calls under way and disconnects. A turn that was not released stays locked until its lock
   * lapses. It is safe to repeat, and never rejects.
   */
  close(): Promise<void>;
}

/** The right to run and to change the record. One member has it at a time. */
export interface ClusterTurn {
  /** The record as it was when the turn began. */
  readonly record: LoopRecord;
  /** Requested when this member can no longer be sure that it has the turn. */
  readonly lost: Cancellation;
  /** Replaces the record. If that fails, `lost` is requested and the promise rejects with its error. */
  save(record: LoopRecord): Promise<void>;
  /** Lets another member have the turn. Never rejects. */
  release(): Promise<void>;
}

const members = new WeakMap<Loop, ClusterMember>();

/** @internal Throws unless this is the value of a `cluster` option. */
export function requireCluster(cluster: LoopCluster): void {
  if (typeof cluster?.join === 'function' && !Array.isArray(cluster)) return;
  // The value is not shown, because connection options given in its place would hold a password.
  throw invalidArgument('The cluster option must be what bullmqCluster({ connection }) returns.');
}

/** @internal Joins for one start of a loop. Faults become the loop's `error` events. */
export function joinCluster(
  loop: Loop,
  cluster: LoopCluster,
  name = loop.name,
  role?: ClusterRole,
): ClusterMember {
  const member = cluster.join(name, (error) => report(loop, error), role);
  members.set(loop, member);
  return member;
}

/** @internal The outage of a running loop's cluster, if it has a cluster and that has one. */
export function clusterOutageOf(loop: Loop): ClusterOutage | undefined {
  return members.get(loop)?.outage;
}

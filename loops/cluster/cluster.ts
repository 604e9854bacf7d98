import type { Cancellation } from '../cancellation/token.js';
import type { LoopRecord } from '../runs/store.js';

/** Lets the loops of one name, in any number of processes, take turns. `bullmqCluster` makes one. */
export interface LoopCluster {
  /** The name of the library that it is built on. */
  readonly name: string;
  /**
   * @internal Called each time a loop starts. The member reports every fault to `onError`, so the caller of a
   * method that rejects has only to try again.
   */
  join(name: string, onError: (error: unknown) => void): ClusterMember;
}

/** What one running loop uses to reach its cluster. */
export interface ClusterMember {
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

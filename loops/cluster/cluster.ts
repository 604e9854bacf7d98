import type { Cancellation } from '../cancellation/token.js';
import type { LoopRecord } from '../runs/store.js';

/** Lets the loops of one name, in any number of processes, take turns. `bullmqCluster` makes one. */
export interface LoopCluster {
  /** What it is built on. */
  readonly name: string;
  /** @internal Called at each start. Every fault goes to `onError`, so a call that rejects only needs repeating. */
  join(name: string, onError: (error: unknown) => void): ClusterMember;
}

/** One running loop's link to its cluster. */
export interface ClusterMember {
  /** The record as it stands, empty until it is first saved. It need not have the checkpoint. */
  read(): Promise<LoopRecord>;
  /** The turn, or `undefined` while another member has it. */
  claim(): Promise<ClusterTurn | undefined>;
  /** Rejects the calls under way and gives up a turn, which is left to lapse. Safe to repeat; never rejects. */
  close(): Promise<void>;
}

/** The right to run and to change the record. One member has it at a time. */
export interface ClusterTurn {
  /** The record as it was when the turn began. */
  readonly record: LoopRecord;
  /** Requested when the turn is no longer certain. */
  readonly lost: Cancellation;
  /** Replaces the record. It rejects only with the error of `lost`, and once that is requested. */
  save(record: LoopRecord): Promise<void>;
  /** Lets another member have the turn. Never rejects. */
  release(): Promise<void>;
}

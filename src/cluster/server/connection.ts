import type { RecordFields } from '../record/record-fields.js';
import type { FieldChanges } from '../record/step-fields.js';

/** @internal The id of the one job in each queue. */
export const JOB_ID = 'turn';

/** @internal In milliseconds. */
export interface Timing {
  readonly lockMs: number;
  readonly stalledMs: number;
  /** How long the server has to answer a command. */
  readonly answerMs: number;
}

/** @internal A kind of server, with the user's way to reach one. */
export interface Backend {
  readonly product: 'Redis' | 'PostgreSQL';
  /** The client or Pool that the user gave, if any. */
  readonly userClient: object | undefined;
  connect(): Connection;
  /** Names the place of a queue's record, for a message. */
  describeRecord(queue: string): string;
}

/** @internal A queue's job. One that is `stalled` is there, but is neither locked nor ready to be delivered. */
export type JobState =
  | { readonly state: 'missing' | 'waiting' | 'stalled' }
  | { readonly state: 'locked'; readonly token: string; readonly msLeft: number };

/** @internal */
export interface QueueState {
  readonly job: JobState;
  readonly fields: RecordFields;
}

/** @internal */
export interface Lock {
  readonly queue: string;
  readonly token: string;
}

/** @internal Replaces a record. */
export interface Write {
  /** Counts the writes of one token, so that one that an abandoned connection delivers late changes nothing. */
  readonly sequence: number;
  readonly fields: RecordFields;
  readonly steps: FieldChanges;
}

/** @internal The answer to a call that needs the lock: `undefined` if the lock is gone, else the stored suspension. */
export type LockedAnswer = { readonly suspension: string | null | undefined } | undefined;

/**
 * @internal The BullMQ queues of one server. Each loop has a queue with a single job, which never completes: whoever
 * BullMQ delivers it to has the turn, and puts it back afterwards. So runs cannot overlap.
 *
 * Every method has a deadline, and rejects only with a `ServerFault`. A connection that has failed is not repaired,
 * but replaced.
 */
export interface Connection {
  /** Why the connection is of no more use. It has then closed itself. */
  readonly failure: Error | undefined;
  /** Reads the job's state and the record, without its checkpoint and steps. It writes nothing. */
  look(queue: string): Promise<QueueState>;
  /** The same, but a queue that has no record and no lock first gets its job, and these fields as its record. */
  lookOrCreate(queue: string, fields: RecordFields): Promise<QueueState>;
  /** Reads every field of the record. */
  readAll(queue: string): Promise<RecordFields>;
  /** Adds the job. BullMQ keeps only the first of those added with one id. */
  add(queue: string): Promise<void>;
  /** Works towards the delivery of a stalled job. BullMQ frees it at the second check, a `stalledInterval` later. */
  freeStalled(queue: string): Promise<void>;
  /** Takes the job and locks it. False if it cannot be delivered. */
  take(lock: Lock): Promise<boolean>;
  renew(lock: Lock): Promise<LockedAnswer>;
  /** Puts the job back, unless another token has had it since. */
  release(lock: Lock): Promise<void>;
  /**
   * A write whose lock has lapsed still counts if nobody else has the job or has written since. BullMQ's own
   * `updateData` ignores the lock, so with it a runner that woke from a freeze could set the schedule back.
   */
  write(lock: Lock, write: Write): Promise<LockedAnswer>;
  /** Needs no lock. It is kept where the writes of a record, by any version, leave it alone. */
  writeSuspension(queue: string, text: string): Promise<void>;
  /** Deletes all that the queue has stored. False, with nothing deleted, if its job is locked. */
  delete(queue: string): Promise<boolean>;
  /** Rejects the calls under way, and waits for no answer from the server. */
  close(): void;
}

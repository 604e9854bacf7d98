import type { RecordFields } from './record-fields.js';
import type { FieldChanges } from './step-fields.js';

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
  /** Takes the job, which is added if it is missing, and locks it with `token`. False while another has it. */
  take(queue: string, token: string): Promise<boolean>;
  /** Extends the lock. False if `token` no longer has it. */
  renew(queue: string, token: string): Promise<boolean>;
  /** Puts the job back, if `token` still has it. */
  release(queue: string, token: string): Promise<void>;
  /** Runs BullMQ's stall check, which puts the job back if its lock has lapsed. */
  freeStalled(queue: string): Promise<void>;
  read(queue: string, names: readonly string[]): Promise<RecordFields>;
  /** Reads every field, with those of the steps. */
  readAll(queue: string): Promise<RecordFields>;
  /**
   * Replaces the record, or resolves to false if another token has the job or has written since. BullMQ's own
   * `updateData` ignores the lock, so with it a runner that woke from a freeze could set the schedule back.
   * `sequence` counts the writes of one token: one that an abandoned connection delivers late changes nothing.
   */
  write(
    queue: string,
    token: string,
    sequence: number,
    fields: RecordFields,
    steps: FieldChanges,
  ): Promise<boolean>;
  /** Rejects the calls under way, and waits for no answer from the server. */
  close(): void;
}

import { REQUEST, type StoredSuspension, Token } from '../../loops/internal.js';
import { FaultReporter } from './fault-reporter.js';
import { toSuspension } from './record/record-fields.js';
import type { CallKind } from './server/call-queue.js';
import type { Connection } from './server/connection.js';
import { RETRY_MS } from './server/renewals.js';
import { ServerFault } from './server/server-fault.js';
import type { Server } from './server/server.js';

/** @internal `askedAt` is when the call was sent, by `performance.now()`. */
export type Call<T> = (connection: Connection, askedAt: number) => Promise<T>;

interface Listener {
  readonly onError: (error: unknown) => void;
  readonly onSuspension: (suspension: StoredSuspension | undefined) => void;
}

/**
 * @internal Makes the calls on one loop's queue, and reports each fault before it rejects. Writes and releases are
 * repeated in order until the server answers, so that the end of a run is recorded even after a long outage.
 */
export class TurnQueue {
  /** Stands for this start of the loop. */
  readonly id: string;
  readonly name: string;
  readonly server: Server;
  readonly closed = new Token();
  readonly faults: FaultReporter;
  readonly #onSuspension: Listener['onSuspension'];
  /** When the latest news of the suspension was asked for. Answers can overtake each other. */
  #suspensionAskedAt = -Infinity;
  /** The last of the writes and releases that await an answer. */
  #backlog: Promise<unknown> | undefined;

  constructor(server: Server, name: string, loopName: string, listener: Listener) {
    this.id = server.nextMemberId();
    this.name = name;
    this.server = server;
    this.faults = new FaultReporter(this.id, loopName, server, listener.onError);
    this.#onSuspension = listener.onSuspension;
    this.closed.subscribe(server.connection.use());
  }

  /** Where the record is kept, for a message. */
  get place(): string {
    return this.server.backend.describeRecord(this.name);
  }

  /** Throws while the end of a turn is still to be recorded. */
  requireNoBacklog(): void {
    if (this.#backlog) throw new ServerFault('unreachable', 'the end of the last turn is not recorded yet');
  }

  call<T>(kind: CallKind, use: Call<T>): Promise<T> {
    return this.watch(
      this.server.connection.call(kind, (connection) => use(connection, performance.now()), this.closed),
    );
  }

  /** Notes how a call ends. Rejects at once when the queue is closed. */
  async watch<T>(call: Promise<T>): Promise<T> {
    try {
      const answer = await unlessCancelled(this.closed, call);
      this.faults.succeeded();
      return answer;
    } catch (error) {
      if (!this.closed.isRequested()) this.faults.failed(error);
      throw error;
    }
  }

  callUntilAnswered<T>(use: Call<T>): Promise<T> {
    const repeat = async (): Promise<T> => {
      for (;;) {
        try {
          return await this.call('change', use);
        } catch (error) {
          if (!(error instanceof ServerFault) || error.kind === 'refused') throw error;
        }
        await this.server.pause(RETRY_MS, this.server.timing.stalledMs / 2, this.closed);
      }
    };
    const answer: Promise<T> = (this.#backlog?.then(repeat, repeat) ?? repeat()).finally(() => {
      if (this.#backlog === answer) this.#backlog = undefined;
    });
    return (this.#backlog = answer);
  }

  /** Tells the loop of its suspension, or that it has none, unless the loop has later news. */
  noteSuspension(suspension: StoredSuspension | undefined, askedAt: number): void {
    if (askedAt < this.#suspensionAskedAt || this.closed.isRequested()) return;
    this.#suspensionAskedAt = askedAt;
    this.#onSuspension(suspension);
  }

  /** The same for the text that came with a write or a renewal. If that is damaged, the run goes on. */
  noteSuspensionText(text: string | null | undefined, askedAt: number): void {
    let suspension: StoredSuspension | undefined;
    try {
      suspension = text ? toSuspension(text, this.place) : undefined;
    } catch (error) {
      this.faults.failed(error);
      return;
    }
    this.noteSuspension(suspension, askedAt);
  }

  close(): void {
    this.closed[REQUEST]('the loop has left its cluster');
  }
}

/** @internal Settles as `answer` does, or rejects once `token` is requested. */
export function unlessCancelled<T>(token: Token, answer: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    void answer.then(resolve, reject).finally(token.subscribe(reject));
  });
}

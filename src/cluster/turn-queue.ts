import { delay, type LoopRecord } from '../../loops/index.js';
import { noop, REQUEST, Token } from '../../loops/internal.js';
import type { Connection } from './connection.js';
import { FaultReporter } from './fault-reporter.js';
import type { ClusterSettings } from './options.js';
import { toFields, toRecord } from './record-fields.js';
import { ServerFault } from './server-fault.js';
import type { SharedConnection } from './shared-connection.js';
import { StepFields } from './step-fields.js';

/** @internal The wait before a call that failed is made again. */
export const RETRY_MS = 250;

/**
 * @internal One loop's queue, on whichever connection is current. It reports each fault before it rejects.
 * Writes and releases are repeated in order until the server answers, so that the end of a run is recorded even
 * after a long outage.
 */
export class TurnQueue {
  readonly closed = new Token();
  readonly faults: FaultReporter;
  readonly #name: string;
  readonly #place: string;
  readonly #shared: SharedConnection;
  #steps!: StepFields;
  /** The last of the writes and releases that await an answer. */
  #backlog: Promise<unknown> | undefined;

  constructor(name: string, loopName: string, settings: ClusterSettings, onError: (error: unknown) => void) {
    this.#name = name;
    this.#place = settings.backend.describeRecord(name);
    this.#shared = settings.connection;
    this.faults = new FaultReporter(loopName, settings.backend.product, onError);
    this.closed.subscribe(this.#shared.use());
  }

  async read(names: readonly string[]): Promise<LoopRecord> {
    this.#requireNoBacklog();
    return this.#call(async (connection) => toRecord(await connection.read(this.#name, names), this.#place));
  }

  readAll(): Promise<LoopRecord> {
    return this.#call(async (connection) => {
      const fields = await connection.readAll(this.#name);
      const record = toRecord(fields, this.#place);
      this.#steps = new StepFields(fields, record.unfinished, this.#place);
      return { ...record, steps: this.#steps.steps };
    });
  }

  async take(token: string): Promise<boolean> {
    this.#requireNoBacklog();
    try {
      return await this.#call((connection) => connection.take(this.#name, token));
    } catch (error) {
      // The server may have locked the job and only the answer was lost. Nobody should wait for that lock to lapse.
      if (error instanceof ServerFault && error.kind === 'unreachable') this.release(token).catch(noop);
      throw error;
    }
  }

  renew(token: string): Promise<boolean> {
    return this.#call((connection) => connection.renew(this.#name, token));
  }

  write(token: string, sequence: number, record: LoopRecord): Promise<boolean> {
    const fields = toFields(record);
    const steps = this.#steps.changeTo(record.steps);
    return this.#callUntilAnswered((connection) =>
      connection.write(this.#name, token, sequence, fields, steps),
    );
  }

  release(token: string): Promise<void> {
    return this.#callUntilAnswered((connection) => connection.release(this.#name, token));
  }

  freeStalled(): Promise<void> {
    return this.#call((connection) => connection.freeStalled(this.#name));
  }

  close(): void {
    this.closed[REQUEST]('the loop has left its cluster');
  }

  #requireNoBacklog(): void {
    if (this.#backlog) throw new ServerFault('unreachable', 'the end of the last turn is not recorded yet');
  }

  async #call<T>(use: (connection: Connection) => Promise<T>): Promise<T> {
    this.closed.throwIfRequested();
    try {
      const answer = await unlessCancelled(this.closed, use(this.#shared.current));
      this.faults.succeeded();
      return answer;
    } catch (error) {
      if (!this.closed.isRequested()) this.faults.failed(error);
      throw error;
    }
  }

  #callUntilAnswered<T>(use: (connection: Connection) => Promise<T>): Promise<T> {
    const repeat = async (): Promise<T> => {
      for (;;) {
        try {
          return await this.#call(use);
        } catch (error) {
          if (!(error instanceof ServerFault) || error.kind === 'refused') throw error;
        }
        await delay(RETRY_MS, { signal: this.closed });
      }
    };
    const answer: Promise<T> = (this.#backlog?.then(repeat, repeat) ?? repeat()).finally(() => {
      if (this.#backlog === answer) this.#backlog = undefined;
    });
    return (this.#backlog = answer);
  }
}

/** @internal Settles as `answer` does, or rejects once `token` is requested. */
export function unlessCancelled<T>(token: Token, answer: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    void answer.then(resolve, reject).finally(token.subscribe(reject));
  });
}

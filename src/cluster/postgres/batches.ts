import { Deferred } from '../../../loops/internal.js';
import { ServerFault } from '../server/server-fault.js';
import type { Statements } from './statements.js';

/** A call that would take a batch past this many characters goes into the next. */
const LARGEST_BATCH = 1_000_000;

/** @internal */
export type Row = Readonly<Record<string, string | null>>;

/** @internal SQL that serves many calls at once. Each parameter is an array, with one item for each call. */
export interface BatchStatement {
  /** It gives at most one row for a call, and in `place` the number of that call, from 1. */
  readonly text: string;
  readonly mostCalls: number;
  /** Whether it goes before the others that are waiting. */
  readonly isUrgent?: boolean;
}

interface Call {
  /** The first is the queue. */
  readonly values: readonly string[];
  readonly answer: Deferred<Row | undefined>;
}

/**
 * @internal Sends one statement at a time, for all the calls of one kind that have come meanwhile. So many loops share
 * a plan, a commit and a round trip, and the statements of one process never wait for each other's rows.
 */
export class Batches {
  readonly #statements: Statements;
  /** In the order in which they are to be sent. */
  readonly #waiting = new Map<BatchStatement, Call[]>();
  #isSending = false;

  constructor(statements: Statements) {
    this.#statements = statements;
  }

  call(statement: BatchStatement, values: readonly string[]): Promise<Row | undefined> {
    const answer = new Deferred<Row | undefined>();
    if (!this.#waiting.has(statement)) this.#waiting.set(statement, []);
    this.#waiting.get(statement)!.push({ values, answer });
    if (!this.#isSending) void this.#sendAll();
    return answer.promise;
  }

  async #sendAll(): Promise<void> {
    this.#isSending = true;
    while (this.#waiting.size > 0) {
      const statements = [...this.#waiting.keys()];
      const statement = statements.find(({ isUrgent }) => isUrgent) ?? statements[0]!;
      const calls = this.#waiting.get(statement)!;
      const batch = takeBatch(calls, statement.mostCalls);
      this.#waiting.delete(statement);
      if (calls.length > 0) this.#waiting.set(statement, calls);
      await this.#send(statement, batch);
    }
    this.#isSending = false;
  }

  /** Never rejects. */
  async #send(statement: BatchStatement, calls: Call[]): Promise<void> {
    // All processes lock rows in this order, which keeps their batches out of deadlocks.
    calls.sort((a, b) => (a.values[0]! < b.values[0]! ? -1 : 1));
    const arrays = calls[0]!.values.map((_, index) => calls.map(({ values }) => values[index]));
    try {
      const rows = await this.#statements.rows<Row>(statement.text, arrays);
      const byPlace = new Map(rows.map((row) => [Number(row.place), row]));
      calls.forEach(({ answer }, index) => answer.resolve(byPlace.get(index + 1)));
    } catch (error) {
      const mayBeOneCall = calls.length > 1 && error instanceof ServerFault && error.kind === 'refused';
      for (const call of calls) {
        if (mayBeOneCall) await this.#send(statement, [call]);
        else call.answer.reject(error);
      }
    }
  }
}

/** Takes the first calls out of the list. */
function takeBatch(calls: Call[], mostCalls: number): Call[] {
  let size = 0;
  const count = calls.findIndex(({ values }, index) => {
    for (const value of values) size += value.length;
    return index === mostCalls || (index > 0 && size > LARGEST_BATCH);
  });
  return calls.splice(0, count === -1 ? calls.length : count);
}

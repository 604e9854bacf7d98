import { type CancelledError, invalidArgument, show } from '../support/errors.js';
import { isThenable, noop } from '../support/deferred.js';
import { watch } from '../support/watch.js';
import { toOptionalToken } from './adapt.js';
import { type Cancellation, type CancellationSource, REQUEST, Token } from './token.js';

/** A promise, or a function that starts work and is cancelled once its result can no longer matter. */
export type Member<T> = PromiseLike<T> | ((cancellation: Cancellation) => T | PromiseLike<T>);

/** The last argument of the combinators. */
export interface SignalOptions {
  /** Rejects the call with `CancelledError`. */
  readonly signal?: CancellationSource;
}

/** How a referee ends a contest. The first call stands. */
export interface Verdict<R> {
  resolve(value: R): void;
  /** Members are cancelled with `reason`, by default a plain note that they are no longer needed. */
  reject(error: unknown, reason?: unknown): void;
}

export interface Referee {
  onValue(index: number, value: unknown): void;
  onError(index: number, error: unknown): void;
  /** Releases what the referee holds, however the contest ended. */
  onEnd?(): void;
}

/** Runs members until a referee gives the verdict, then cancels and lets go of those that remain. */
export function contest<R>(
  members: readonly unknown[],
  options: SignalOptions | undefined,
  appoint: (verdict: Verdict<R>) => Referee,
): Promise<R> {
  return new Promise<R>((resolve, reject) => {
    // However early this ends, a member that rejects later is no unhandled rejection.
    for (const member of members) if (isThenable(member)) watch(member, { resolve: noop, reject: noop })();
    const signal = toOptionalToken(options?.signal);
    signal?.throwIfRequested();

    const running = new Map<number, { token?: Token; unwatch: () => void }>();
    let referee: Referee | undefined = undefined;
    let ended = false;
    const end = (reason: unknown = 'its result is no longer needed'): void => {
      if (ended) return;
      ended = true;
      unsubscribe?.();
      referee?.onEnd?.();
      for (const { token, unwatch } of running.values()) {
        unwatch();
        token?.[REQUEST](reason);
      }
    };
    const verdict: Verdict<R> = {
      resolve: (value) => (resolve(value), end()),
      reject: (error, reason) => (reject(error), end(reason)),
    };
    const unsubscribe = signal?.subscribe((error: CancelledError) => verdict.reject(error, error));
    referee = appoint(verdict);

    for (let index = 0; index < members.length && !ended; index++) {
      const member = members[index];
      const entry = { token: typeof member === 'function' ? new Token() : undefined, unwatch: noop };
      running.set(index, entry);
      entry.unwatch = watch(begin(member, entry.token), {
        resolve: (value) => running.delete(index) && !ended && referee.onValue(index, value),
        reject: (error) => running.delete(index) && !ended && referee.onError(index, error),
      });
    }
  });
}

function begin(member: unknown, token: Token | undefined): PromiseLike<unknown> {
  if (token) return new Promise((resolve) => resolve((member as (token: Token) => unknown)(token)));
  return isThenable(member) ? member : Promise.resolve(member);
}

/** Members with their keys, and the way back to the shape they came in. */
export class Keyed {
  readonly keys: readonly unknown[];
  readonly members: readonly unknown[];
  readonly #shape: 'list' | 'map' | 'record';

  constructor(input: unknown) {
    if (typeof input !== 'object' || input === null || isThenable(input)) {
      const given = isThenable(input) ? 'a single promise' : show(input);
      throw invalidArgument(`The members must be an iterable, a record or a Map, not ${given}.`);
    }
    this.#shape = input instanceof Map ? 'map' : Symbol.iterator in input ? 'list' : 'record';
    let entries: [unknown, unknown][];
    if (input instanceof Map) entries = [...(input as Map<unknown, unknown>)];
    else if (this.#shape === 'list') entries = [...[...(input as Iterable<unknown>)].entries()];
    else entries = Object.entries(input);
    this.keys = entries.map(([key]) => key);
    this.members = entries.map(([, member]) => member);
  }

  /** Some results, from a Map by index to a record or a Map by key, in the members' order. */
  partial(results: ReadonlyMap<number, unknown>): Map<unknown, unknown> | Record<string, unknown> {
    const entries = [...results]
      .sort(([a], [b]) => a - b)
      .map(([i, value]) => [this.keys[i], value] as const);
    return this.#shape === 'record'
      ? (Object.fromEntries(entries) as Record<string, unknown>)
      : new Map(entries);
  }

  /** Every result, in the shape given. */
  whole(results: ReadonlyMap<number, unknown>): unknown {
    return this.#shape === 'list' ? this.keys.map((_, index) => results.get(index)) : this.partial(results);
  }
}

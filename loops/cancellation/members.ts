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

/** Settles the promise of `runMembers`. Only the first call has an effect. */
export interface Resolvers<R> {
  resolve(value: R): void;
  /** The members that still run are cancelled with `reason`, or else with a note that they are no longer needed. */
  reject(error: unknown, reason?: unknown): void;
}

/** Is told each time a member settles, until the promise of `runMembers` has been settled. */
export interface MemberListener {
  onValue(index: number, value: unknown): void;
  onError(index: number, error: unknown): void;
  /** Called once when the promise is settled, also by the caller's signal. */
  onEnd?(): void;
}

/**
 * Starts the members and reports their results to the listener that `listen` makes. Once that listener has settled
 * the promise, the members that still run are cancelled, and no reference to them is kept.
 */
export function runMembers<R>(
  members: readonly unknown[],
  options: SignalOptions | undefined,
  listen: (resolvers: Resolvers<R>) => MemberListener,
): Promise<R> {
  return new Promise<R>((resolve, reject) => {
    // Every promise gets a handler first, so that none becomes an unhandled rejection if this call ends early.
    for (const member of members) if (isThenable(member)) watch(member, { resolve: noop, reject: noop })();
    const signal = toOptionalToken(options?.signal);
    signal?.throwIfRequested();

    const running = new Map<number, { token?: Token; unwatch: () => void }>();
    let listener: MemberListener | undefined = undefined;
    let ended = false;
    const end = (reason: unknown = 'its result is no longer needed'): void => {
      if (ended) return;
      ended = true;
      unsubscribe?.();
      listener?.onEnd?.();
      for (const { token, unwatch } of running.values()) {
        unwatch();
        token?.[REQUEST](reason);
      }
    };
    const resolvers: Resolvers<R> = {
      resolve(value) {
        resolve(value);
        end();
      },
      reject(error, reason) {
        reject(error);
        end(reason);
      },
    };
    const unsubscribe = signal?.subscribe((error: CancelledError) => resolvers.reject(error, error));
    listener = listen(resolvers);

    for (let index = 0; index < members.length && !ended; index++) {
      const member = members[index];
      const entry = { token: typeof member === 'function' ? new Token() : undefined, unwatch: noop };
      running.set(index, entry);
      entry.unwatch = watch(start(member, entry.token), {
        resolve: (value) => running.delete(index) && !ended && listener.onValue(index, value),
        reject: (error) => running.delete(index) && !ended && listener.onError(index, error),
      });
    }
  });
}

function start(member: unknown, token: Token | undefined): PromiseLike<unknown> {
  if (token) return new Promise((resolve) => resolve((member as (token: Token) => unknown)(token)));
  return isThenable(member) ? member : Promise.resolve(member);
}

/** Flattens a list, a record or a Map of members, and puts their results back under the same keys. */
export class KeyedMembers {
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

  /** Takes results by index and gives them by key, in the members' order: as a record for a record, else as a Map. */
  partial(results: ReadonlyMap<number, unknown>): Map<unknown, unknown> | Record<string, unknown> {
    const entries = [...results]
      .sort(([a], [b]) => a - b)
      .map(([i, value]) => [this.keys[i], value] as const);
    return this.#shape === 'record'
      ? (Object.fromEntries(entries) as Record<string, unknown>)
      : new Map(entries);
  }

  /** Takes every result by index, and gives them in the shape that the members came in. */
  whole(results: ReadonlyMap<number, unknown>): unknown {
    return this.#shape === 'list' ? this.keys.map((_, index) => results.get(index)) : this.partial(results);
  }
}

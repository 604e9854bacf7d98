import { CompositeError, invalidValue, messageOf, requireCount } from '../support/errors.js';
import { requireOptions } from '../support/options.js';
import { KeyedMembers, type Resolvers, runMembers, type SignalOptions } from './members.js';
import type { Cancellation } from './token.js';

// `unknown` would swallow the function type, and callbacks would lose the type of their parameter.
type AnyMember = ((cancellation: Cancellation) => unknown) | NonNullable<unknown> | null | undefined;

/**
 * An iterable, a record or a Map of promises and of functions `(cancellation) => promise`. Results "by key" are a
 * record if the members were, and otherwise a Map from each key or index. Once a combinator has settled, whatever its
 * other members give or throw is ignored.
 */
export type Members =
  | readonly []
  | readonly AnyMember[]
  | ReadonlyMap<unknown, AnyMember>
  | Iterable<AnyMember>
  | Readonly<Record<string, AnyMember>>;

type Result<M> = M extends (cancellation: Cancellation) => infer R ? Awaited<R> : Awaited<M>;
type AnyResult<S> =
  S extends ReadonlyMap<unknown, infer M>
    ? Result<M>
    : S extends Iterable<infer M>
      ? Result<M>
      : Result<S[keyof S]>;
type EachResult<S> = { -readonly [K in keyof S]: Result<S[K]> };
type AllResults<S> =
  S extends ReadonlyMap<infer K, unknown>
    ? Map<K, AnyResult<S>>
    : S extends readonly unknown[]
      ? EachResult<S>
      : S extends Iterable<unknown>
        ? AnyResult<S>[]
        : EachResult<S>;
type ByKey<S, V, AsRecord> =
  S extends ReadonlyMap<infer K, unknown>
    ? Map<K, V>
    : S extends Iterable<unknown>
      ? Map<number, V>
      : AsRecord;
type SomeResults<S> = ByKey<S, AnyResult<S>, Partial<EachResult<S>>>;
type SomeErrors<S> = ByKey<S, unknown, { -readonly [K in keyof S]?: unknown }>;

/** The values and errors of the members that have settled so far, by index. */
interface Settled {
  readonly values: Map<number, unknown>;
  readonly errors: Map<number, unknown>;
}

/** Runs the members, and calls `decide` at the start and each time one settles, until it settles the result. */
function combine<R>(
  { members }: KeyedMembers,
  options: SignalOptions | undefined,
  decide: (settled: Settled, result: Resolvers<unknown>) => void,
): Promise<R> {
  if (options !== undefined) requireOptions(options, 'A combinator', ['signal']);
  return runMembers<R>(members, options, (result) => {
    const seen: Settled = { values: new Map(), errors: new Map() };
    decide(seen, result);
    return {
      onValue(index, value) {
        seen.values.set(index, value);
        decide(seen, result);
      },
      onError(index, error) {
        seen.errors.set(index, error);
        decide(seen, result);
      },
    };
  });
}

const first = (results: Map<number, unknown>): unknown => results.values().next().value;

function tooManyFailed(keyed: KeyedMembers, errors: Map<number, unknown>, count: number): CompositeError {
  const total = keyed.members.length;
  const why =
    errors.size > 0 ? `${errors.size} of ${total} failed, the first with: ${messageOf(first(errors))}` : '';
  return new CompositeError(
    keyed.partial(errors),
    `${count} of the members had to succeed, but ${why || `only ${total} were given`}`,
  );
}

/**
 * Every value, in the shape given. The first error rejects and cancels the rest.
 *
 * @example
 * ```ts
 * import { all, type Cancellation } from 'loopwire';
 *
 * const get = (url: string) => (cancellation: Cancellation) => fetch(url, { signal: cancellation.signal });
 * const { news, weather } = await all({ news: get('https://example.com'), weather: get('https://example.org') });
 * ```
 */
export async function all<S extends Members>(
  members: S,
  options?: SignalOptions,
): Promise<NoInfer<AllResults<S>>> {
  const keyed = new KeyedMembers(members);
  return combine(keyed, options, ({ values, errors }, result) => {
    if (errors.size > 0) result.reject(first(errors));
    else if (values.size === keyed.members.length) result.resolve(keyed.whole(values));
  });
}

/** The first `count` successes by key. Rejects with `CompositeError` as soon as that many are out of reach. */
export async function some<S extends Members>(
  members: S,
  count: number,
  options?: SignalOptions,
): Promise<SomeResults<S>> {
  const keyed = new KeyedMembers(members);
  requireCount(count, 'The count of some()');
  return combine(keyed, options, ({ values, errors }, result) => {
    if (values.size === count) result.resolve(keyed.partial(values));
    else if (keyed.members.length - errors.size < count) result.reject(tooManyFailed(keyed, errors, count));
  });
}

/** Waits for every member, and gives `[errors, values]` by key. */
export async function settle<S extends Members>(
  members: S,
  options?: SignalOptions,
): Promise<[errors: SomeErrors<S>, values: SomeResults<S>]> {
  const keyed = new KeyedMembers(members);
  return combine(keyed, options, ({ values, errors }, result) => {
    if (values.size + errors.size < keyed.members.length) return;
    result.resolve([keyed.partial(errors), keyed.partial(values)]);
  });
}

/** Settles as the first member to settle does, and cancels the rest. Rejects if there are no members. */
export async function race<S extends Members>(members: S, options?: SignalOptions): Promise<AnyResult<S>> {
  const keyed = new KeyedMembers(members);
  if (keyed.members.length === 0)
    throw invalidValue('race() was given no members, so it would never settle.');
  return combine(keyed, options, ({ values, errors }, result) => {
    if (values.size > 0) result.resolve(first(values));
    else if (errors.size > 0) result.reject(first(errors));
  });
}

/** The first success, after which the rest are cancelled. Rejects with `CompositeError` if there is none. */
export async function any<S extends Members>(members: S, options?: SignalOptions): Promise<AnyResult<S>> {
  const keyed = new KeyedMembers(members);
  return combine(keyed, options, ({ values, errors }, result) => {
    if (values.size > 0) result.resolve(first(values));
    else if (errors.size === keyed.members.length) result.reject(tooManyFailed(keyed, errors, 1));
  });
}

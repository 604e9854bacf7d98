import { CompositeError, invalidValue, messageOf, requireCount } from '../support/errors.js';
import { requireOptions } from '../support/options.js';
import { contest, Keyed, type SignalOptions, type Verdict } from './contest.js';
import type { Cancellation } from './token.js';

// `unknown` would swallow the function type, and callbacks would lose the type of their parameter.
type AnyMember = ((cancellation: Cancellation) => unknown) | NonNullable<unknown> | null | undefined;

/** An iterable, a record or a Map of promises and of functions `(cancellation) => promise`. */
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

interface Tally {
  readonly values: Map<number, unknown>;
  readonly errors: Map<number, unknown>;
}

/** Asks `judge` for a verdict at the start and each time a member settles. */
function tally<R>(
  { members }: Keyed,
  options: SignalOptions | undefined,
  judge: (tally: Tally, verdict: Verdict<unknown>) => void,
): Promise<R> {
  if (options !== undefined) requireOptions(options, 'A combinator', ['signal']);
  return contest<R>(members, options, (verdict) => {
    const seen: Tally = { values: new Map(), errors: new Map() };
    judge(seen, verdict);
    return {
      onValue: (index, value) => (seen.values.set(index, value), judge(seen, verdict)),
      onError: (index, error) => (seen.errors.set(index, error), judge(seen, verdict)),
    };
  });
}

const first = (results: Map<number, unknown>): unknown => results.values().next().value;

function tooManyFailed(keyed: Keyed, errors: Map<number, unknown>, count: number): CompositeError {
  const total = keyed.members.length;
  const why =
    errors.size > 0 ? `${errors.size} of ${total} failed, the first with: ${messageOf(first(errors))}` : '';
  return new CompositeError(
    keyed.partial(errors),
    `${count} of the members had to succeed, but ${why || `only ${total} were given`}`,
  );
}

/** Every value, in the shape given. The first error rejects and cancels the rest. */
export async function all<S extends Members>(
  members: S,
  options?: SignalOptions,
): Promise<NoInfer<AllResults<S>>> {
  const keyed = new Keyed(members);
  return tally(keyed, options, ({ values, errors }, verdict) => {
    if (errors.size > 0) verdict.reject(first(errors));
    else if (values.size === keyed.members.length) verdict.resolve(keyed.whole(values));
  });
}

/** The first `count` successes by key. Rejects with `CompositeError` as soon as that many are out of reach. */
export async function some<S extends Members>(
  members: S,
  count: number,
  options?: SignalOptions,
): Promise<SomeResults<S>> {
  const keyed = new Keyed(members);
  requireCount(count, 'The count of some()');
  return tally(keyed, options, ({ values, errors }, verdict) => {
    if (values.size === count) verdict.resolve(keyed.partial(values));
    else if (keyed.members.length - errors.size < count) verdict.reject(tooManyFailed(keyed, errors, count));
  });
}

/** Waits for every member, and gives `[errors, values]` by key. */
export async function settle<S extends Members>(
  members: S,
  options?: SignalOptions,
): Promise<[errors: SomeErrors<S>, values: SomeResults<S>]> {
  const keyed = new Keyed(members);
  return tally(keyed, options, ({ values, errors }, verdict) => {
    if (values.size + errors.size < keyed.members.length) return;
    verdict.resolve([keyed.partial(errors), keyed.partial(values)]);
  });
}

/** Settles as the first member to settle does, and cancels the rest. Rejects if there are no members. */
export async function race<S extends Members>(members: S, options?: SignalOptions): Promise<AnyResult<S>> {
  const keyed = new Keyed(members);
  if (keyed.members.length === 0)
    throw invalidValue('race() was given no members, so it would never settle.');
  return tally(keyed, options, ({ values, errors }, verdict) => {
    if (values.size > 0) verdict.resolve(first(values));
    else if (errors.size > 0) verdict.reject(first(errors));
  });
}

/** The first success, after which the rest are cancelled. Rejects with `CompositeError` if there is none. */
export async function any<S extends Members>(members: S, options?: SignalOptions): Promise<AnyResult<S>> {
  const keyed = new Keyed(members);
  return tally(keyed, options, ({ values, errors }, verdict) => {
    if (values.size > 0) verdict.resolve(first(values));
    else if (errors.size === keyed.members.length) verdict.reject(tooManyFailed(keyed, errors, 1));
  });
}

import { invalidArgument, invalidValue, requireOptions, show } from '../../loops/internal.js';
import { requireName } from '../session/values/codec.js';
import type { Item, Received, Sendable, Streamable } from '../session/types.js';

/** The names of `T`'s methods. */
export type MethodName<T> = {
  [K in keyof T]-?: T[K] extends (...args: never[]) => unknown ? K : never;
}[keyof T] &
  string;

/** A name, and the methods of `T` that may be called under it. Server and client share it. */
export interface Service<T, M extends MethodName<T> = MethodName<T>> {
  readonly name: string;
  readonly methods: readonly M[];
  /** Those of the methods that a proxy gives as async iterables. */
  readonly streams?: readonly M[];
  /** Never set. It carries the type. */
  readonly type?: T;
}

/** What a proxy's method returns for a method that returns `R`. The first test is for a result that has no type. */
type ProxyResult<R> = 0 extends 1 & R
  ? Promise<R>
  : [R] extends [never]
    ? Promise<never>
    : [R] extends [Streamable]
      ? AsyncIterableIterator<Item<R>>
      : Promise<R>;

/** What a client calls: each method of the service, returning a promise, or the items if it gives a stream. */
export type ServiceProxy<T, M extends MethodName<T> = MethodName<T>> = {
  readonly [K in M]: T[K] extends (...args: infer A) => infer R
    ? (...args: { [I in keyof A]: Sendable<A[I]> }) => ProxyResult<Awaited<R>>
    : never;
};

/** What a server registers: each method of the service, sync or async. */
export type ServiceObject<T, M extends MethodName<T> = MethodName<T>> = {
  readonly [K in M]: T[K] extends (...args: infer A) => infer R
    ? (
        ...args: { [I in keyof A]: Received<A[I]> }
      ) => Sendable<Awaited<R>> | PromiseLike<Sendable<Awaited<R>>>
    : never;
};

/** A proxy with one of these would make a remote call when it is awaited, logged or serialised. */
const isUnsafe = (method: string): boolean =>
  method in Object.prototype || method === 'then' || method === 'toJSON';

/**
 * Describes a service. Only the listed methods can be called; give `M` too to hide the others from the types.
 * `streams` must list each of them that gives an async iterable, an iterator or an Observable. The types do not catch one that is left out.
 *
 * With JSON as the serializer, a call that has bytes among its arguments is refused. One argument may be an upload.
 *
 * @example
 * ```ts
 * import { defineService } from 'loopwire';
 *
 * interface Archive {
 *   count(table: string): number;
 *   rows(table: string): AsyncIterable<string>;
 * }
 * const Archive = defineService<Archive>('Archive', ['count', 'rows'], { streams: ['rows'] });
 * ```
 */
export function defineService<T, M extends MethodName<T> = MethodName<T>>(
  name: string,
  methods: readonly M[],
  options: { readonly streams?: readonly NoInfer<M>[] } = {},
): Service<T, M> {
  const isList: boolean = Array.isArray(methods) && methods.every((method) => typeof method === 'string');
  if (!isList || methods.length === 0) {
    throw invalidArgument(`The service ${show(name)} needs a list of method names, not ${show(methods)}.`);
  }
  requireName(name);
  for (const method of methods) {
    if (method === '' || isUnsafe(method))
      throw invalidValue(`${show(method)} cannot be a method of a service.`);
    requireName(`${name}.${method}`);
  }
  const { streams } = requireOptions(options, 'defineService()', ['streams']);
  const isSubset: boolean =
    streams === undefined ||
    (Array.isArray(streams) && streams.every((method: M) => methods.includes(method)));
  if (!isSubset)
    throw invalidValue(
      `The streams of the service ${show(name)} must be a list of some of its methods, not ${show(streams)}.`,
    );
  return Object.freeze({
    name,
    methods: Object.freeze([...new Set(methods)]),
    ...(streams && { streams: Object.freeze([...streams]) }),
  });
}

export function requireService(service: {
  readonly name: string;
  readonly methods: readonly string[];
}): void {
  if (typeof service?.name !== 'string' || !Array.isArray(service.methods)) {
    throw invalidArgument(`Expected a service made by defineService(), not ${show(service)}.`);
  }
  defineService<Record<string, () => void>>(service.name, service.methods);
}

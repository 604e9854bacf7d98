/** What a value of the type `T` is once it has gone through JSON. A Date, for one, is text. */
export type AfterJson<T> = unknown extends T ? T : [T] extends [Json] ? T : Converted<T>;

/** `AfterJson` leaves such a type as it is, since converting a recursive one would never end. */
type Json = string | number | boolean | null | readonly Json[] | { readonly [key: string]: Json };

type Converted<T> = T extends { toJSON(): infer Replacement }
  ? AfterJson<Replacement>
  : T extends string | number | boolean | null | void
    ? T
    : T extends bigint | symbol | Method | ReadonlyMap<unknown, unknown> | ReadonlySet<unknown>
      ? never
      : T extends readonly unknown[]
        ? { [K in keyof T]: AfterJson<T[K]> }
        : { [K in keyof T as T[K] extends Method ? never : K]: AfterJson<T[K]> };

type Method = (...args: never[]) => unknown;

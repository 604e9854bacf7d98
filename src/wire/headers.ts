import { invalidArgument, show } from '../../loops/internal.js';

export type Header = readonly [name: string, value: string];

/** Headers as they are given: a record, where a list repeats the header, or pairs. */
export type HeadersInput =
  | Readonly<Record<string, string | number | readonly (string | number)[] | undefined>>
  | Iterable<readonly [name: string, value: string | number]>;

/** A message's headers, in order. Names are case-insensitive and may repeat. */
export class MessageHeaders implements Iterable<Header> {
  #headers: Header[] = [];

  constructor(headers: HeadersInput = []) {
    if (typeof headers !== 'object' || headers === null) {
      throw invalidArgument(`Headers must be a record or a list of pairs, not ${show(headers)}.`);
    }
    for (const [name, values] of Symbol.iterator in headers ? headers : Object.entries(headers)) {
      if (values !== undefined) for (const value of [values].flat()) this.append(name, value);
    }
  }

  /** The first value of that name. */
  get(name: string): string | undefined {
    return findHeader(this.#headers, name.toLowerCase());
  }

  getAll(name: string): string[] {
    const wanted = name.toLowerCase();
    return this.#headers.filter((header) => header[0].toLowerCase() === wanted).map((header) => header[1]);
  }

  has(name: string): boolean {
    return this.get(name) !== undefined;
  }

  /** Adds a value and keeps those already there. */
  append(name: string, value: string | number): this {
    if (typeof name !== 'string' || (typeof value !== 'string' && typeof value !== 'number')) {
      throw invalidArgument(
        `The header ${show(name)} must have text or a number as its value, not ${show(value)}.`,
      );
    }
    this.#headers.push([name, String(value)]);
    return this;
  }

  /** Replaces every value of that name. */
  set(name: string, value: string | number): this {
    return this.delete(name).append(name, value);
  }

  delete(name: string): this {
    const unwanted = name.toLowerCase();
    this.#headers = this.#headers.filter((header) => header[0].toLowerCase() !== unwanted);
    return this;
  }

  [Symbol.iterator](): Iterator<Header> {
    return this.#headers[Symbol.iterator]();
  }

  /** The pairs, for JSON.stringify. */
  toJSON(): Header[] {
    return [...this.#headers];
  }

  /** @internal */
  [Symbol.for('nodejs.util.inspect.custom')](): Header[] {
    return this.toJSON();
  }
}

/** The first value under a name given in lower case. */
export function findHeader(headers: readonly Header[] | undefined, lowerName: string): string | undefined {
  if (headers === undefined) return undefined;
  // Comparing the lengths first spares most names a copy in lower case.
  for (const header of headers)
    if (header[0].length === lowerName.length && header[0].toLowerCase() === lowerName) return header[1];
  return undefined;
}

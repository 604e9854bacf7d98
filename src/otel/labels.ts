// Attribute values for metrics. Each distinct value is a time series that is kept for good, so all are bounded.
import { type Loop, LoopSet } from '../../loops/index.js';
import { OWNER } from '../../loops/internal.js';

/** What OpenTelemetry's conventions put in place of a value that is not recorded. */
export const OTHER = '_OTHER';
const MAX_LABEL_CHARS = 200;

/** Lets the first `limit` distinct values through, and turns later ones into `_OTHER`. */
export class Labels {
  readonly #known = new Set<string>();
  readonly #limit: number;

  constructor(limit: number) {
    this.#limit = limit;
  }

  admit(value: string): string {
    if (this.#known.has(value)) return value;
    if (this.#known.size >= this.#limit || value.length > MAX_LABEL_CHARS) return OTHER;
    this.#known.add(value);
    return value;
  }
}

/** A loop's path, and the same with a `*` in place of everything below a LoopSet. */
export function pathsOf(loop: Loop): { path: string; pattern: string } {
  let path = loop.toString();
  let pattern = path;
  for (let owner = loop[OWNER]; owner; owner = owner[OWNER]) {
    const name = owner.toString();
    path = `${name}/${path}`;
    pattern = `${name}/${owner instanceof LoopSet ? '*' : pattern}`;
  }
  return { path, pattern };
}

/** The error's `code` if that is text, or else its `name`. An error from the other side goes by its original's. */
export function typeOf(error: unknown): string {
  const { code, name, remoteName } = Object(error) as Record<string, unknown>;
  const candidates = [code === 'ERR_REMOTE' ? undefined : code, remoteName, name];
  return candidates.find((text): text is string => typeof text === 'string' && text !== '') ?? OTHER;
}

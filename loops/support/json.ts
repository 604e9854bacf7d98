import { warnOnce } from './warn-once.js';
import { invalidArgument, messageOf, show } from './errors.js';

const CALLS = { checkpoint: 'run.save()', result: 'step()', cursor: "a step's save()" };

/** A value that a run wants kept, for messages. */
export interface Subject {
  /** As in "this checkpoint". */
  readonly what: string;
  /** What the whole value is called where a part of it is named. */
  readonly key: keyof typeof CALLS;
  readonly loopName: string;
}

/** The pairs of a key and a change that have been warned of. A warning for each loop would be thousands. */
const warned = new Set<string>();

/**
 * As `JSON.stringify`, but throws for the values that it would turn into `null`, `{}` or nothing without a word.
 * `onChange` is told of a Buffer or an invalid date, which it lets pass.
 */
export function encodeExactly(
  value: unknown,
  key: string,
  onChange?: (change: string) => void,
): string | undefined {
  const refuseLoss = function (this: Record<string, unknown>, name: string, json: unknown): unknown {
    if (json === null && this[name] !== null)
      onChange?.('an invalid date, which comes back as null. Check it before it is saved');
    if ((json as { type?: unknown } | null)?.type === 'Buffer' && ArrayBuffer.isView(this[name]))
      onChange?.("a Buffer, which comes back as a plain object. Keep its toString('base64')");
    const kind = Object.prototype.toString.call(json).slice(8, -1);
    if (typeof json === 'number' ? Number.isFinite(json) : /^(Object|Array|String|Boolean|Null)$/.test(kind))
      return json;
    // A property that is left out still reads as `undefined`, but an element would come back as `null`.
    if (json === undefined && !Array.isArray(this)) return json;
    throw new Error(`JSON cannot hold the ${typeof json === 'number' ? json : kind} at ${show(name)}`);
  };
  // Inside an object, the value has a name for errors to show.
  return JSON.stringify({ [key]: value }, refuseLoss).slice(`{"${key}":`.length, -1) || undefined;
}

/** As `encodeExactly`, with the error and the warning that a user gets. */
export function toExactJson(value: unknown, { what, key, loopName }: Subject): string | undefined {
  const warn = (change: string): void => {
    if (warned.has(key + change)) return;
    warned.add(key + change);
    warnOnce(
      'LOOPWIRE_CHANGED_TYPE',
      `The ${key} that the loop ${show(loopName)} gave to ${CALLS[key]} has ${change}.`,
    );
  };
  try {
    return encodeExactly(value, key, warn);
  } catch (error) {
    throw invalidArgument(
      `Cannot save ${what}: ${messageOf(error)}. ` +
        'Build it from plain objects, arrays, text, finite numbers, booleans and null.',
    );
  }
}

export function fromJson(text: string | undefined): unknown {
  return text === undefined ? undefined : JSON.parse(text);
}

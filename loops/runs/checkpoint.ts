// A loop writes its whole record twice for each run. A large checkpoint is slow to encode, so its text is kept.
import { invalidArgument, messageOf } from '../support/errors.js';
import { toExactJson } from '../support/json.js';

/** The checkpoints that only a loop has, and which therefore never change, with their text once it is known. */
const texts = new WeakMap<object, string | undefined>();

/** @internal A checkpoint as JSON, or `undefined` for none. Throws if JSON would lose any part of it. */
export function encodeCheckpoint(checkpoint: unknown): string | undefined {
  if (!isObject(checkpoint) || !texts.has(checkpoint)) return encodeExactly(checkpoint);
  const text = texts.get(checkpoint) ?? JSON.stringify(checkpoint);
  texts.set(checkpoint, text);
  return text;
}

/** @internal A new copy of a checkpoint, as it comes back from JSON. */
export function copyCheckpoint(checkpoint: unknown): unknown {
  return decode(encodeCheckpoint(checkpoint));
}

/** @internal The copy that a loop keeps of a value given to `run.save`. Nothing may change it. */
export function snapshotCheckpoint(value: unknown): unknown {
  let text: string | undefined;
  try {
    text = encodeExactly(value);
  } catch (error) {
    throw invalidArgument(
      `Cannot save this checkpoint: ${messageOf(error)}. ` +
        'Build it from plain objects, arrays, text, finite numbers, booleans and null.',
    );
  }
  const copy = decode(text);
  if (isObject(copy)) texts.set(copy, text);
  return copy;
}

/** @internal Declares that a checkpoint which a loop has read from its store will not change. */
export function adoptCheckpoint(checkpoint: unknown): void {
  if (isObject(checkpoint)) texts.set(checkpoint, undefined);
}

function encodeExactly(checkpoint: unknown): string | undefined {
  // Inside an object, the value has a name for errors to show.
  return toExactJson({ checkpoint }).slice('{"checkpoint":'.length, -1) || undefined;
}

function decode(text: string | undefined): unknown {
  return text === undefined ? undefined : JSON.parse(text);
}

function isObject(value: unknown): value is object {
  return typeof value === 'object' && value !== null;
}

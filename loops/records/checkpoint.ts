// A loop writes its whole record twice for each run. A large checkpoint is slow to encode, so its text is kept.
import { encodeExactly, fromJson, toExactJson } from '../support/json.js';

/** The checkpoints that only a loop has, and which therefore never change, with their text once it is known. */
const texts = new WeakMap<object, string | undefined>();

/** @internal A checkpoint as JSON, or `undefined` for none. Throws if JSON would lose any part of it. */
export function encodeCheckpoint(checkpoint: unknown): string | undefined {
  if (!isObject(checkpoint) || !texts.has(checkpoint)) return encodeExactly(checkpoint, 'checkpoint');
  const text = texts.get(checkpoint) ?? JSON.stringify(checkpoint);
  texts.set(checkpoint, text);
  return text;
}

/** @internal A new copy of a checkpoint, as it comes back from JSON. */
export function copyCheckpoint(checkpoint: unknown): unknown {
  return fromJson(encodeCheckpoint(checkpoint));
}

/** @internal The copy that a loop keeps of a value given to `run.save`. Nothing may change it. */
export function snapshotCheckpoint(value: unknown, loopName: string): unknown {
  const text = toExactJson(value, { what: 'this checkpoint', key: 'checkpoint', loopName });
  const copy = fromJson(text);
  if (isObject(copy)) texts.set(copy, text);
  return copy;
}

/** @internal Declares that a checkpoint which a loop has read from its store will not change. */
export function adoptCheckpoint(checkpoint: unknown): void {
  if (isObject(checkpoint)) texts.set(checkpoint, undefined);
}

function isObject(value: unknown): value is object {
  return typeof value === 'object' && value !== null;
}

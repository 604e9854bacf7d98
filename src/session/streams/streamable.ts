import { isObservable } from '../../../loops/internal.js';
import type { Streamable } from '../types.js';

/** Whether a value is sent as a stream. One that says how it becomes JSON is sent as that. */
export function isStreamable(value: unknown): value is Streamable {
  if (typeof value !== 'object' || value === null) return false;
  return (Symbol.asyncIterator in value || isIterator(value) || isObservable(value)) && !('toJSON' in value);
}

function isIterator(value: object): boolean {
  return typeof (value as Partial<Iterator<unknown>>).next === 'function' && Symbol.iterator in value;
}

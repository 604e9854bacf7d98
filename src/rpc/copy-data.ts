import { types } from 'node:util';

/**
 * A deep copy of the plain data in a value: objects, arrays, bytes, Maps, Sets and Dates. Unlike `structuredClone` it
 * refuses nothing. An instance of any other class may have private fields, so it is kept as it is.
 */
export function copyData<T>(value: T, copies = new Map<object, unknown>()): T {
  if (typeof value !== 'object' || value === null) return value;
  if (copies.has(value)) return copies.get(value) as T;
  if (Buffer.isBuffer(value)) return Buffer.from(value) as T;
  if (types.isTypedArray(value)) return value.slice() as T;

  const prototype = Object.getPrototypeOf(value) as object | null;
  const copyOf = (part: unknown): unknown => copyData(part, copies);
  const register = <C>(copy: C): C => {
    copies.set(value, copy);
    return copy;
  };
  if (prototype === Array.prototype) {
    const copy = register<unknown[]>([]);
    for (const item of value as unknown[]) copy.push(copyOf(item));
  } else if (prototype === Object.prototype || prototype === null) {
    const copy = register(Object.setPrototypeOf({ ...value }, prototype) as Record<string, unknown>);
    for (const key of Object.keys(copy)) copy[key] = copyOf(copy[key]);
  } else if (prototype === Map.prototype) {
    const copy = register(new Map());
    for (const [key, item] of value as unknown as Map<unknown, unknown>) copy.set(copyOf(key), copyOf(item));
  } else if (prototype === Set.prototype) {
    const copy = register(new Set());
    for (const item of value as unknown as Set<unknown>) copy.add(copyOf(item));
  } else if (
    prototype === Date.prototype ||
    prototype === ArrayBuffer.prototype ||
    prototype === DataView.prototype
  ) {
    register(structuredClone(value));
  }
  return (copies.get(value) ?? value) as T;
}

// Warns of values that the default serializer changes without a word. They are still sent as they always were.
import { show } from '../../../loops/internal.js';
import { isStreamable } from '../streams/streamable.js';

/** Under each name, the first so many values are searched to their depth, and after that one in `SAMPLE_EVERY`. */
const SEARCH_FIRST = 100;
const SAMPLE_EVERY = 61;
const MAX_DEPTH = 100;
/** Names come from the wire too. Any further ones share a record. */
const MAX_NAMES = 1000;

const EMPTIED_KINDS = /^(Map|Set|RegExp|Error|ArrayBuffer|SharedArrayBuffer)$/;
/** Their elements are their bytes, so a Buffer holds the same numbers. */
const BYTE_KINDS = /^(Uint8Array|Uint8ClampedArray|DataView|ArrayBuffer)$/;

interface NameRecord {
  values: number;
  hasWarned: boolean;
}

/** A part of a value that JSON changes. The whole value has no key. */
interface Finding {
  readonly part: object;
  readonly key: string | undefined;
}

const records = new Map<string, NameRecord>();
const sharedRecord: NameRecord = { values: 0, hasWarned: false };
let hasWarnedOfNestedBytes = false;

const kindOf = (value: object): string => Object.prototype.toString.call(value).slice(8, -1);

/** Warns, once for each name, if `value` is a typed array that will arrive as its raw bytes. */
export function checkRawBytes(value: object, name: string): void {
  if (value instanceof Uint8Array || BYTE_KINDS.test(kindOf(value))) return;
  warn(
    name,
    `is a ${kindOf(value)}, which arrives as a Buffer of its raw bytes. Give both sides v8Serializer.`,
  );
}

/** Warns, once for each name, if JSON has not kept some part of `value`. */
export function checkJson(value: object, json: string, name: string): void {
  const record = recordOf(name);
  const isSampled = ++record.values <= SEARCH_FIRST || record.values % SAMPLE_EVERY === 0;
  if (record.hasWarned || !(isSampled || json === '{}')) return;
  const finding = findChange(value, undefined, 0);
  if (!finding) return;
  const { part, key } = finding;
  if (ArrayBuffer.isView(part)) return warnOfNestedBytes(name, key);
  const [kind, remedy] = isStreamable(part)
    ? ['stream', 'Only a whole value, or a whole argument, can be a stream.']
    : [kindOf(part), 'Give both sides v8Serializer, or send plain objects and arrays.'];
  const what =
    key === undefined ? `is of the type ${kind}` : `has the type ${kind} under the key ${show(key)}`;
  warn(name, `${what}, which JSON turns into a plain object without its content. ${remedy}`);
}

function recordOf(name: string): NameRecord {
  let record = records.get(name);
  if (record) return record;
  if (records.size >= MAX_NAMES) return sharedRecord;
  record = { values: 0, hasWarned: false };
  records.set(name, record);
  return record;
}

function findChange(part: unknown, key: string | undefined, depth: number): Finding | undefined {
  if (typeof part !== 'object' || part === null || depth > MAX_DEPTH) return undefined;
  if (ArrayBuffer.isView(part)) return hasWarnedOfNestedBytes ? undefined : { part, key };
  if ('toJSON' in part) return undefined;
  // An event that is a stream has a warning of its own.
  if (isStreamable(part)) return key === undefined ? undefined : { part, key };
  const isPlain = Array.isArray(part) || Object.getPrototypeOf(part) === Object.prototype;
  if (!isPlain && EMPTIED_KINDS.test(kindOf(part))) return { part, key };
  for (const innerKey of Array.isArray(part) ? part.keys() : Object.keys(part)) {
    const inner = (part as Record<string, unknown>)[innerKey];
    const finding = typeof inner === 'object' && findChange(inner, String(innerKey), depth + 1);
    if (finding) return finding;
  }
  return undefined;
}

function warn(name: string, what: string): void {
  const record = recordOf(name);
  if (record.hasWarned) return;
  record.hasWarned = true;
  process.emitWarning(`A value sent for ${show(name)} ${what}`, { code: 'LOOPWIRE_CHANGED_TYPE' });
}

function warnOfNestedBytes(name: string, key: string | undefined): void {
  hasWarnedOfNestedBytes = true;
  process.emitWarning(
    `A value sent for ${show(name)} has bytes under the key ${show(key)}, which JSON turns into a plain object. ` +
      'Give both sides v8Serializer, or send the bytes as the whole value or as base64 text.',
    { code: 'LOOPWIRE_NESTED_BYTES' },
  );
}

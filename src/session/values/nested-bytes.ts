import { show } from '../../../loops/internal.js';

/** How JSON begins a Buffer, and any other typed array. */
const BYTES_AS_JSON = /\{"(?:type":"Buffer","data":\[|0":-?\d)/;
const SHORTEST = '[{"0":1}]'.length;
/** Ordinary objects can look the same. Telling them apart costs a second encoding, so it is given up in the end. */
let looksLeft = 100;
/** The first so many values are all searched. After that one in `SAMPLE_EVERY` is, which costs next to nothing. */
const SEARCH_FIRST = 1000;
const SAMPLE_EVERY = 61;
let values = 0;

/** Warns, once in a process, if `value` has bytes inside it, which its JSON `text` has made into a plain object. */
export function warnOfNestedBytes(value: unknown, text: string, name: string | undefined): void {
  if (++values > SEARCH_FIRST && values % SAMPLE_EVERY !== 0) return;
  if (text.length < SHORTEST || looksLeft === 0 || !BYTES_AS_JSON.test(text)) return;
  looksLeft--;
  const key = findBytes(value);
  if (key === undefined) return;
  looksLeft = 0;
  process.emitWarning(
    `A value sent for ${show(name)} has bytes under the key ${show(key)}, which JSON turns into a plain object. ` +
      'Give both sides v8Serializer, or send the bytes as the whole value or as base64 text.',
    { code: 'LOOPWIRE_NESTED_BYTES' },
  );
}

function findBytes(value: unknown): string | undefined {
  let found: string | undefined;
  JSON.stringify(value, function (this: Record<string, unknown>, key, part: unknown) {
    if (ArrayBuffer.isView(this[key])) found ??= key;
    return found === undefined ? part : undefined;
  });
  return found;
}

// JSON.parse cannot be stopped once it has begun, and a full heap aborts the process. So text from a stranger is
// measured before it is parsed.

/** Shorter text takes a few MiB of heap at the worst, so it is measured only if it could be too deep. */
const SMALL_CHARS = 128 * 1024;
/** About what V8 takes for an array or an object, and for each further element or property. */
const CONTAINER_BYTES = 64;
const ELEMENT_BYTES = 12;

const [QUOTE, BACKSLASH, COMMA] = [0x22, 0x5c, 0x2c];
/** A square bracket and its curly counterpart differ only in this bit. */
const CURLY = 0x20;
const [OPENING, CLOSING] = [0x7b, 0x7d];

let heapBytes: number | undefined;

/** How large the heap of this thread may grow. */
export function heapLimit(): number {
  return (heapBytes ??= process.getBuiltinModule('node:v8').getHeapStatistics().heap_size_limit);
}

/** As `JSON.parse`, but throws if the text is nested deeper than `maxDepth` or its value would fill the heap. */
export function parseGuarded(text: string, maxDepth: number): unknown {
  if (text.length >= SMALL_CHARS || text.length > 2 * maxDepth) measure(text, maxDepth);
  return JSON.parse(text);
}

function measure(text: string, maxDepth: number): void {
  let depth = 0;
  let bytes = 0;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === QUOTE) at = endOfString(text, at);
    else if (code === COMMA) bytes += ELEMENT_BYTES;
    else if ((code | CURLY) === CLOSING) depth--;
    else if ((code | CURLY) === OPENING) {
      bytes += CONTAINER_BYTES;
      if (++depth > maxDepth)
        throw new Error(`its JSON is nested deeper than limits.jsonDepth of ${maxDepth}`);
    }
  }
  if (text.length < SMALL_CHARS || bytes <= heapLimit() / 2) return;
  throw new Error(
    `its JSON has so many values that they would take about ${Math.round(bytes / 2 ** 20)} MiB, ` +
      "more than half of the receiver's heap. Send less at a time",
  );
}

/** Where the string that opens at `start` closes, or the end of the text. */
function endOfString(text: string, start: number): number {
  // Most strings are short, and stepping through those is quicker than a search.
  const near = Math.min(start + 24, text.length);
  let at = start + 1;
  for (; at < near; at++) {
    const code = text.charCodeAt(at);
    if (code === QUOTE) return at;
    if (code === BACKSLASH) at++;
  }
  for (at = text.indexOf('"', at); at >= 0; at = text.indexOf('"', at + 1)) {
    let before = at - 1;
    while (text.charCodeAt(before) === BACKSLASH) before--;
    if ((at - before) % 2 === 1) return at;
  }
  return text.length;
}

// Checks JSON that a person typed. JSON.parse often does not say where it failed, so the text is scanned for that.
import { show } from '../../loops/internal.js';
import { UsageError } from './arguments.js';

const SPACE = /[ \t\r\n]*/y;
const NUMBER_OR_KEYWORD = /(?:true|false|null|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?)(?![\w.])/y;
// eslint-disable-next-line no-control-regex -- JSON forbids exactly these characters in a string.
const PLAIN_TEXT = /[^"\\\0-\x1f]*/y;
const ESCAPE = /\\(?:["\\/bfnrt]|u[\da-fA-F]{4})/y;
/** What an error quotes of the place where it is: a word, or else one character. */
const WORD = /[\p{L}\p{N}_.+-]{1,20}|./suy;
const QUOTING_HINT = `Names and text take double quotes, which the shell keeps inside single ones: '{"to": "all"}' or '"text"'.`;

interface Fault {
  readonly index: number;
  readonly cause: string;
  readonly hint?: string;
}

/** Gives the text without a byte-order mark or the space around it, or throws if it is not JSON. */
export function requireJson(text: string, remedy = ''): string {
  const json = text.trim();
  try {
    JSON.parse(json);
    return json;
  } catch (error) {
    const fault = new Scanner(json).findFault();
    if (!fault) throw error;
    const before = text.slice(0, text.length - text.trimStart().length + fault.index).replace(/^\ufeff/, '');
    const lines = before.split('\n');
    const place = `line ${lines.length}, column ${lines.at(-1)!.length + 1}`;
    const parts = [`${show(json)} is not JSON. At ${place}, ${fault.cause}.`, fault.hint, remedy];
    throw new UsageError(parts.filter(Boolean).join(' '));
  }
}

class Scanner {
  readonly #text: string;
  #index = 0;

  constructor(text: string) {
    this.#text = text;
  }

  /** The first fault, if any. Open brackets are kept in a list, so deep nesting cannot overflow the stack. */
  findFault(): Fault | undefined {
    const closers: string[] = [];
    for (;;) {
      const fault = closers.at(-1) === '}' ? this.#name() : undefined;
      if (fault) return fault;
      const closer = this.#take('{') ? '}' : this.#take('[') ? ']' : undefined;
      if (!closer) {
        const fault = this.#scalar();
        if (fault) return fault;
      } else if (!this.#take(closer)) {
        closers.push(closer);
        continue;
      }
      while (closers.length > 0 && this.#take(closers.at(-1)!)) closers.pop();
      this.#skip(SPACE);
      if (closers.length === 0)
        return this.#index === this.#text.length ? undefined : this.#expected('the end of the text');
      if (!this.#take(',')) return this.#expected(`a comma or ${closers.at(-1)}`);
      const comma = this.#index - 1;
      if (this.#take(closers.at(-1)!)) return { index: comma, cause: 'a comma follows the last item' };
    }
  }

  #name(): Fault | undefined {
    if (!this.#take('"')) return this.#expected('a name in double quotes');
    return this.#restOfString() ?? (this.#take(':') ? undefined : this.#expected('a colon'));
  }

  #scalar(): Fault | undefined {
    if (this.#take('"')) return this.#restOfString();
    return this.#skip(NUMBER_OR_KEYWORD) ? undefined : this.#expected('a value');
  }

  #restOfString(): Fault | undefined {
    const quote = this.#index - 1;
    do this.#skip(PLAIN_TEXT);
    while (this.#skip(ESCAPE));
    const index = this.#index++;
    const character = this.#text[index];
    if (character === '"') return undefined;
    if (character === undefined) return { index: quote, cause: 'a quote is opened and never closed' };
    if (character === '\\')
      return {
        index,
        cause: 'a backslash begins no valid escape',
        hint: 'Write a backslash itself as \\\\.',
      };
    return {
      index,
      cause: `quoted text holds a control character, which must be written ${show(character)}`,
    };
  }

  #expected(what: string): Fault {
    const index = (WORD.lastIndex = this.#index);
    const found = WORD.exec(this.#text)?.[0];
    if (found === undefined) return { index, cause: `the text ends where ${what} should come` };
    return { index, cause: `${what} should come, not ${show(found)}`, hint: hintFor(found) };
  }

  /** Skips any space, and then this character if it is next. */
  #take(character: string): boolean {
    this.#skip(SPACE);
    if (this.#text[this.#index] !== character) return false;
    this.#index++;
    return true;
  }

  #skip(pattern: RegExp): boolean {
    pattern.lastIndex = this.#index;
    if (!pattern.test(this.#text)) return false;
    this.#index = pattern.lastIndex;
    return true;
  }
}

function hintFor(found: string): string | undefined {
  if (/^[“”‘’]/.test(found)) return 'Use straight quotes.';
  if (/^(true|false|null|none|undefined|nan)$/i.test(found))
    return 'The only bare words are true, false and null.';
  if (/^[\p{L}_']/u.test(found)) return QUOTING_HINT;
  return undefined;
}

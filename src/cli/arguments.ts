// Reading a command line.
import { parseArgs } from 'node:util';
import type { Cancellation } from '../../loops/index.js';
import { messageOf, show, toLength } from '../../loops/internal.js';

/** The command line is wrong. The exit code is 2. */
export class UsageError extends Error {}

const OPTIONS = {
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean', short: 'v' },
  json: { type: 'boolean' },
  timeout: { type: 'string' },
  ca: { type: 'string' },
  cert: { type: 'string' },
  key: { type: 'string' },
  long: { type: 'boolean', short: 'l' },
  for: { type: 'string' },
  reason: { type: 'string' },
  wait: { type: 'boolean' },
  grace: { type: 'string' },
  header: { type: 'string', short: 'H', multiple: true },
  exec: { type: 'string' },
  zone: { type: 'string' },
  dialect: { type: 'string' },
  count: { type: 'string', short: 'n' },
  after: { type: 'string' },
} as const;

export type Options = ReturnType<typeof parseArgs<{ options: typeof OPTIONS }>>['values'];

/** One use of a command. */
export interface Invocation {
  /** What follows the command's name, without the options. */
  readonly words: readonly string[];
  readonly options: Options;
  /** Requested by an OS signal, or when stdout closes. */
  readonly signal: Cancellation;
}

export function readArguments(argv: readonly string[]): { words: string[]; options: Options } {
  // parseArgs would take a negative number for an option, so it gets a NUL in front, which no real argument can hold.
  const args = argv.map((word) => word.replace(/^(?=-\d)/, '\0'));
  const restore = (word: string): string => word.replace(/^\0/, '');
  const config = { args, options: OPTIONS, allowPositionals: true };
  for (const token of parseArgs({ ...config, strict: false, tokens: true }).tokens) {
    if (token.kind === 'option' && !Object.hasOwn(OPTIONS, token.name))
      throw new UsageError(`There is no option ${show(token.rawName)}. See loopwire --help.`);
  }
  const { values, positionals } = asUsage(() => parseArgs(config));
  const options = Object.entries(values).map(([name, value]) => [
    name,
    typeof value === 'string' ? restore(value) : value,
  ]);
  return { words: positionals.map(restore), options: Object.fromEntries(options) as Options };
}

/** Calls `read`, and turns what it throws into a UsageError. */
export function asUsage<T>(read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw new UsageError(messageOf(error));
  }
}

/** An option's span in milliseconds. */
export function readSpan(text: string | undefined, option: string): number | undefined {
  // A bare number is refused: it means milliseconds to the library, but seconds to most other commands.
  if (text !== undefined && Number(text) > 0)
    throw new UsageError(`${option} needs a unit, as in ${Number(text)}s or ${Number(text)}ms.`);
  return text === undefined ? undefined : asUsage(() => toLength(text, option));
}

/** The words of a command, with quotes and backslashes as in a shell. Nothing is expanded. */
export function splitWords(command: string): string[] {
  const part = /'([^']*)'|"((?:[^"\\]|\\.)*)"|\\(.)|[^\s'"\\]/gs;
  if (command.replace(part, '').trim() !== '') throw new UsageError(`${show(command)} has an open quote.`);
  const words = command.match(new RegExp(`(?:${part.source})+`, 'gs')) ?? [];
  return words.map((word) =>
    word.replace(
      part,
      (plain, single?: string, double?: string, escaped?: string) =>
        single ?? double?.replace(/\\(["\\$`])/g, '$1') ?? escaped ?? plain,
    ),
  );
}

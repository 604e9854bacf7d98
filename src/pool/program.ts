import { fileURLToPath } from 'node:url';
import { invalidValue, show } from '../../loops/internal.js';
import { requireCommand } from '../transport/child-link.js';
import type { WorkerPoolOptions } from './options.js';

/** Flags that would make a worker run something else, wait for a debugger, or take the parent's port or file. */
const NOT_INHERITED =
  /^(-[epic]|-pe|--(eval|print|interactive|check|run|input-type|entry-url)|--(inspect|debug|watch|test|experimental-test)(-[a-z-]+)?)(=|$)/;
/** The value of these may itself begin with a dash. */
const TAKES_CODE = /^(-e|-pe|--eval)$/;

/** The arguments that make this Node run a file with the flags that it was given itself, such as a TypeScript loader. */
function nodeArguments(url: URL): string[] {
  if (url.protocol !== 'file:')
    throw invalidValue(
      `A worker's URL must be a file's, as in new URL('./worker.js', import.meta.url), not ${show(url.href)}.`,
    );
  const kept: string[] = [];
  let isKept = true;
  let isCode = false;
  for (const argument of process.execArgv) {
    // An argument that is not a flag is the value of the one before it.
    if (!isCode && argument.startsWith('-')) isKept = !NOT_INHERITED.test(argument);
    isCode = !isCode && TAKES_CODE.test(argument);
    if (isKept) kept.push(argument);
  }
  return [...kept, fileURLToPath(url)];
}

/** What the arguments of a pool's constructor ask for. Text that begins with `file:` counts as a URL. */
export function toProgram(
  program: URL | string,
  second: readonly string[] | WorkerPoolOptions | undefined,
  third: WorkerPoolOptions | undefined,
): { command: string; args: readonly string[]; options: WorkerPoolOptions } {
  if (program instanceof URL || (typeof program === 'string' && program.startsWith('file:'))) {
    const options = (second === undefined ? {} : second) as WorkerPoolOptions;
    return { command: process.execPath, args: nodeArguments(new URL(program)), options };
  }
  const args = (second === undefined ? [] : second) as readonly string[];
  requireCommand(program, args);
  return { command: program, args, options: third === undefined ? {} : third };
}

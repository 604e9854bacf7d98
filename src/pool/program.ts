import { existsSync, readdirSync } from 'node:fs';
import { basename, parse } from 'node:path';
import { fileURLToPath } from 'node:url';
import { LoopwireError } from '../../loops/index.js';
import { invalidArgument, invalidValue, noop, show } from '../../loops/internal.js';
import { requireCommand } from '../transport/child/spawn.js';
import type { WorkerPoolOptions } from './options.js';

/** Flags that would make a worker run something else, wait for a debugger, or take the parent's port or file. */
const NOT_INHERITED =
  /^(-[epic]|-pe|--(eval|print|interactive|check|run|input-type|entry-url)|--(inspect|debug|watch|test|experimental-test)(-[a-z-]+)?)(=|$)/;
/** The value of these may itself begin with a dash. */
const TAKES_CODE = /^(-e|-pe|--eval)$/;
const SCRIPT = /\.[cm]?[jt]s$/;
const URL_HINT = "For a worker file, write new WorkerPool(new URL('./worker.js', import.meta.url), options).";
const SINGLE_EXECUTABLE =
  'A single executable cannot run a file given as a URL: each child would start the whole application again. ' +
  "Give a pool a command, such as process.execPath with ['--worker'], and look for that argument at the start.";

/** The arguments that make this Node run a file with the flags that it was given itself, such as a TypeScript loader. */
function nodeArguments(url: URL): string[] {
  if (url.protocol !== 'file:')
    throw invalidValue(
      `A worker's URL must be a file's, as in new URL('./worker.js', import.meta.url), not ${show(url.href)}.`,
    );
  // Not every Node has this module, nor do Bun and Deno.
  if (process.getBuiltinModule('node:sea')?.isSea()) throw invalidValue(SINGLE_EXECUTABLE);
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

/** A loader may run `worker.ts` for `worker.js`, so a file counts as there if one has its name with any extension. */
function requireFile(path: string): void {
  if (existsSync(path)) return;
  const { dir, name } = parse(path);
  if (existsSync(`${dir}/.`) && readdirSync(dir).some((entry) => parse(entry).name === name)) return;
  throw new LoopwireError('ERR_SPAWN', `The worker file ${path} does not exist.`);
}

/** What a pool's workers run. */
export interface Program {
  readonly command: string;
  readonly args: readonly string[];
  /** What errors call a worker: its file's name, or else the command. */
  readonly name: string;
  readonly options: WorkerPoolOptions;
  /** Throws if no worker could ever start. Once it has passed it checks no more, since a deploy may replace the file. */
  readonly check: () => void;
  /** What to add to the error if the command cannot be started. */
  readonly spawnHint: string | undefined;
}

/** What the arguments of a pool's constructor ask for. Text that begins with `file:` counts as a URL. */
export function toProgram(
  program: URL | string,
  second: readonly string[] | WorkerPoolOptions | undefined,
  third: WorkerPoolOptions | undefined,
): Program {
  if (program instanceof URL || (typeof program === 'string' && program.startsWith('file:'))) {
    const options = (second === undefined ? {} : second) as WorkerPoolOptions;
    const args = nodeArguments(new URL(program));
    let isFound = false;
    const check = (): void => {
      if (!isFound) requireFile(args.at(-1)!);
      isFound = true;
    };
    const name = basename(args.at(-1)!);
    return { command: process.execPath, args, name, options, check, spawnHint: undefined };
  }
  const args = (second === undefined ? [] : second) as readonly string[];
  const spawnHint = typeof program === 'string' && SCRIPT.test(program) ? URL_HINT : undefined;
  if (spawnHint && !Array.isArray(args))
    throw invalidArgument(
      `A pool takes a command and a list of arguments, and takes ${show(program)} for the command. ${spawnHint}`,
    );
  requireCommand(program, args);
  const options = third === undefined ? {} : third;
  return { command: program, args, name: program, options, check: noop, spawnHint };
}

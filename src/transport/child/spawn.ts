// The one place where a child is started, for a session, a pool or a ProcessLoop.
import { type ChildProcess, spawn, type StdioOptions } from 'node:child_process';
import { existsSync } from 'node:fs';
import { basename } from 'node:path';
import { fileURLToPath } from 'node:url';
import { LoopwireError } from '../../../loops/index.js';
import { invalidArgument, messageOf, noop, show } from '../../../loops/internal.js';
import type { SessionEnd } from '../../errors.js';
import { keepAlive } from '../link.js';
import { ProcessGroup } from './process-group.js';

const BATCH_HINT = 'Start the program that it runs, such as node with the script, or cmd.exe with /c.';

/** @internal The key of the name by which errors call a child, where its command would say little. */
export const CHILD_NAME = Symbol('child name');

/** How a child is started. */
export interface SpawnOptions {
  /** Default: this process's working directory. */
  readonly cwd?: string | URL;
  /**
   * The child's whole environment, apart from `LOOPWIRE_CHANNEL`. Default: `process.env`. This process's own
   * `NOTIFY_SOCKET` is left out, or systemd would take a child's readiness for that of the whole service.
   */
  readonly env?: NodeJS.ProcessEnv;
  /** @internal */
  readonly [CHILD_NAME]?: string;
}

/** A child that has started. */
export interface Child {
  readonly pid: number;
  readonly process: ChildProcess;
  readonly group: ProcessGroup;
  /** Resolves when the child itself has exited. What it started may still run. */
  readonly exit: Promise<SessionEnd>;
  /** Sets whether the child and its pipes keep this process alive. */
  keepAlive(isOn: boolean): void;
}

/** A child that could not be started. The system may give the reason a moment later. */
export interface FailedSpawn {
  readonly failure: Promise<LoopwireError>;
}

/**
 * Starts a child without a shell. It gets a process group of its own, which a Ctrl-C at the terminal does not reach,
 * so that the parent can end it in order. Throws only for arguments of the wrong type.
 */
export function spawnChild(
  command: string,
  args: readonly string[],
  { cwd, env = process.env }: SpawnOptions,
  stdio: StdioOptions,
  addedEnv: NodeJS.ProcessEnv = {},
): Child | FailedSpawn {
  let child: ChildProcess;
  try {
    child = spawn(command, args, {
      cwd,
      env: { ...environmentFor(command, env), ...addedEnv },
      stdio,
      detached: process.platform !== 'win32',
      windowsHide: true,
    });
  } catch (error) {
    if (error instanceof TypeError) throw error;
    return { failure: Promise.resolve(spawnError(command, cwd, error)) };
  }
  const { pid } = child;
  if (pid === undefined) {
    const cause = new Promise((resolve) => child.on('error', resolve));
    return { failure: cause.then((error) => spawnError(command, cwd, error)) };
  }
  // Once it runs, an error only says that a signal could not be sent. The stop's deadline reports that.
  child.on('error', noop);
  return {
    pid,
    process: child,
    group: new ProcessGroup(pid),
    exit: new Promise((resolve) =>
      child.on('exit', (exitCode, signal) => resolve(signal ? { signal } : { exitCode: exitCode! })),
    ),
    keepAlive: (isOn) => keepAlive(isOn, child, ...child.stdio),
  };
}

function environmentFor(command: string, given: NodeJS.ProcessEnv | null): NodeJS.ProcessEnv {
  const source = given ?? process.env;
  const env: NodeJS.ProcessEnv = {};
  // Node passes on inherited properties too, which a spread would miss.
  for (const name in source) env[name] = source[name];
  const speaksForThisProcess = basename(command) === 'systemd-notify';
  if (env.NOTIFY_SOCKET === process.env.NOTIFY_SOCKET && !speaksForThisProcess) delete env.NOTIFY_SOCKET;
  return env;
}

/** Says why a child did not start. The system gives ENOENT both for a missing command and for a missing directory. */
function spawnError(command: string, cwd: string | URL | undefined, cause: unknown): LoopwireError {
  const directory = cwd instanceof URL ? fileURLToPath(cwd) : cwd;
  const { code } = cause as NodeJS.ErrnoException;
  let why = messageOf(cause);
  if (directory && !existsSync(`${directory}/.`)) {
    why = `the working directory ${show(directory)} does not exist or is not a directory.`;
  } else if (
    process.platform === 'win32' &&
    /\.(cmd|bat)$/i.test(command) &&
    (code === 'EINVAL' || code === 'ENOENT')
  ) {
    why = `Windows runs a batch file only through a shell, and none is used. ${BATCH_HINT}`;
  } else if (code === 'ENOENT' && process.platform === 'win32' && !/\s|\.exe$/i.test(command)) {
    why = `no such program was found. If it is a .cmd file, as npm and npx are, it needs a shell. ${BATCH_HINT}`;
  } else if (code === 'ENOENT') {
    const hint = /\s/.test(command)
      ? 'No shell is used, so give its arguments as a list.'
      : 'Check its path and PATH.';
    why = `the command was not found. ${hint}`;
  } else if (code === 'EACCES') {
    why = 'the command is not executable. Make it so, or give it as an argument to its interpreter.';
  }
  return new LoopwireError('ERR_SPAWN', `Cannot start ${show(command)}: ${why}`, { cause });
}

export function isSpawnError(error: unknown): error is LoopwireError & { readonly code: 'ERR_SPAWN' } {
  return error instanceof LoopwireError && error.code === 'ERR_SPAWN';
}

export function requireCommand(command: string, args: readonly string[]): void {
  if (typeof command !== 'string' || command === '' || !Array.isArray(args)) {
    throw invalidArgument(
      `A child takes a command and a list of arguments, not ${show(command)} and ${show(args)}.`,
    );
  }
}

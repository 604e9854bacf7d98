import type { ChildProcess, SpawnOptions as NodeSpawnOptions } from 'node:child_process';
import type { Socket } from 'node:net';
import { fileURLToPath } from 'node:url';
import { LoopwireError } from '../../../loops/index.js';
import { invalidArgument, messageOf, show } from '../../../loops/internal.js';
import type { SessionEnd } from '../../errors.js';
import {
  createOffer,
  FROM_CHILD_FD,
  markerFor,
  OFFER_VARIABLE,
  supportsChannel,
  TO_CHILD_FD,
} from './channel.js';
import { takeOverPipe } from './channel-reader.js';
import { ChildInput } from './child-input.js';
import { ChildOutput } from './child-output.js';
import { keepAlive, type Link } from '../link.js';
import { startWatcherSoon } from './orphan-watcher.js';
import { ProcessGroup } from './process-group.js';

const BATCH_HINT = 'Start the program that it runs, such as node with the script, or cmd.exe with /c.';

/** @internal The key of the name by which errors call a child, where its command would say little. */
export const CHILD_NAME = Symbol('child name');

/** How a child is started. */
export interface SpawnOptions {
  /** Default: this process's working directory. */
  readonly cwd?: string | URL;
  /** The child's whole environment, apart from `LOOPWIRE_CHANNEL`. Default: `process.env`. */
  readonly env?: NodeJS.ProcessEnv;
  /** @internal */
  readonly [CHILD_NAME]?: string;
}

/**
 * Starts a child without a shell, in a process group of its own. A failure to start is reported by `exit`. If this
 * process dies, the child has `graceMs` to end by itself. It is then ended only if it has accepted the channel or
 * `endWithParent` was called, since any other child may be meant to go on and have no way to say so.
 */
export function childLink(
  command: string,
  args: readonly string[],
  options: SpawnOptions,
  graceMs: number,
): Link {
  const { cwd, env, [CHILD_NAME]: name = command } = options;
  requireCommand(command, args);
  const label = `the child ${show(name)}`;
  const failure = (error: unknown): SessionEnd => ({ error: spawnError(command, cwd, error) });
  const offer = supportsChannel() ? createOffer() : undefined;
  let child: ChildProcess;
  try {
    // A Ctrl-C at the terminal does not reach a child in another group, so the parent can end it in order.
    const detached = process.platform !== 'win32';
    child = process.getBuiltinModule('node:child_process').spawn(command, args, {
      cwd,
      env,
      detached,
      windowsHide: true,
      ...(offer && optionsToOffer(offer, env)),
    });
  } catch (error) {
    if (error instanceof TypeError) throw error;
    return unstartedLink(label, Promise.resolve(failure(error)));
  }

  const exit = new Promise<SessionEnd>((resolve) => {
    child.on('error', (error) => resolve(failure(error)));
    child.on('exit', (exitCode, signal) => resolve(signal ? { signal } : { exitCode: exitCode! }));
  });
  const { pid, stdin, stdout, stderr } = child;
  if (pid === undefined || !stdin || !stdout || !stderr) return unstartedLink(label, exit);

  const streams = offer ? streamsWithChannel(child, offer) : { readable: stdout, writable: stdin };
  const group = new ProcessGroup(pid);
  const endWithParent = (askedMs = 0): void => group.endWithParent(Math.max(graceMs, askedMs));
  streams.readable.on('channel', () => endWithParent());
  startWatcherSoon();
  return {
    label: `${label} (pid ${pid})`,
    ...streams,
    stderr,
    pid,
    isStrict: false,
    isKin: true,
    lingers: true,
    exit,
    endWithParent,
    outliveParent: () => group.outliveParent(),
    keepAlive: (isOn) => keepAlive(isOn, child, ...child.stdio),
    async destroy() {
      child.ref();
      if (streams.readable instanceof ChildInput) streams.readable.release();
      stdin.destroy();
      child.stdio.at(TO_CHILD_FD)?.destroy();
      await Promise.all([group.end(), exit]);
      for (const pipe of child.stdio) pipe?.destroy();
    },
  };
}

function optionsToOffer(offer: string, given: NodeJS.ProcessEnv | undefined): NodeSpawnOptions {
  const [source, env] = [given ?? process.env, {} as NodeJS.ProcessEnv];
  // Node passes on inherited properties too, which a spread would miss.
  for (const name in source) env[name] = source[name];
  env[OFFER_VARIABLE] = offer;
  const isPipe = (fd: number): boolean => fd <= 2 || fd === TO_CHILD_FD || fd === FROM_CHILD_FD;
  return {
    env,
    stdio: Array.from({ length: FROM_CHILD_FD + 1 }, (_, fd) => (isPipe(fd) ? 'pipe' : 'ignore')),
  };
}

function streamsWithChannel(
  child: ChildProcess,
  offer: string,
): Pick<Link, 'readable' | 'writable' | 'watchChannel'> {
  // The list gets the new socket too, so that it is referenced, unreferenced and destroyed with the others.
  const pipes = child.stdio as unknown as Socket[];
  const fromChild = (pipes[FROM_CHILD_FD] = takeOverPipe(pipes[FROM_CHILD_FD]!));
  const readable = new ChildInput(child.stdout!, fromChild, markerFor(offer));
  const writable = new ChildOutput(child.stdin!, pipes[TO_CHILD_FD]!);
  readable.on('channel', () => writable.useChannel());
  return {
    readable,
    writable,
    watchChannel: (onAccepted, onStdout) => void readable.on('channel', onAccepted).on('stdout', onStdout),
  };
}

/** The link to a child that could not be started. Its streams carry nothing, and `exit` gives the reason. */
function unstartedLink(label: string, exit: Promise<SessionEnd>): Link {
  const { PassThrough } = process.getBuiltinModule('node:stream');
  const streams = { readable: new PassThrough(), writable: new PassThrough() };
  return {
    label,
    ...streams,
    isStrict: false,
    isKin: true,
    lingers: true,
    exit,
    keepAlive() {},
    destroy() {},
  };
}

/** Says why a child did not start. The system gives ENOENT both for a missing command and for a missing directory. */
export function spawnError(command: string, cwd: string | URL | undefined, cause: unknown): LoopwireError {
  const directory = cwd instanceof URL ? fileURLToPath(cwd) : cwd;
  const { code } = cause as NodeJS.ErrnoException;
  let why = messageOf(cause);
  if (directory && !process.getBuiltinModule('node:fs').existsSync(`${directory}/.`)) {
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

import {
  invalidArgument,
  pickOptions,
  requireOptions,
  show,
  type StartupOptions,
} from '../../loops/internal.js';
import { toProgram } from '../pool/program.js';
import { PEER_OPTIONS } from '../session/option-names.js';
import type { IpcPeerOptions } from '../session/options.js';
import type { HeartbeatOptions } from '../session/timing/heartbeat.js';
import { CHILD_NAME, type SpawnOptions } from '../transport/child/spawn.js';
import type { ChildProgram } from './spawn-tree.js';

/** The options of `ChildLoop`. */
export interface ChildLoopOptions extends Omit<IpcPeerOptions, 'paused'>, StartupOptions, SpawnOptions {
  /** What the child finds in `process.argv`, after its file. */
  readonly args?: readonly string[];
  /**
   * Asks the child for a sign of life every `interval`, and kills one that gives none within `timeout`. Without it, a
   * child that is frozen or computes is killed only when a run outlasts its own `timeout`.
   */
  readonly heartbeat?: HeartbeatOptions;
}

const PEERS_OPTIONS = PEER_OPTIONS.filter((name) => name !== 'paused');
const OPTIONS = ['args', 'cwd', 'env', 'startTimeout', 'heartbeat', ...PEERS_OPTIONS];
/** A child may close its stdio session long before its tree has stopped, and only the loop's own grace ends it. */
const SESSION_GRACE_MS = 2 ** 31 - 1;

/** @internal The options of the peer that carries the user's messages. */
export function toPeerOptions(options: ChildLoopOptions): IpcPeerOptions {
  return { ...pickOptions(options, PEERS_OPTIONS), signal: undefined, grace: SESSION_GRACE_MS };
}

/** @internal Checks the arguments of a ChildLoop. A subclass may take further options. */
export function toChildProgram(url: URL, options: ChildLoopOptions, isSubclass: boolean): ChildProgram {
  const isUrl = url instanceof URL || (typeof url === 'string' && (url as string).startsWith('file:'));
  if (!isUrl)
    throw invalidArgument(
      `A ChildLoop takes a file's URL, as in new URL('./job.js', import.meta.url), not ${show(url)}.`,
    );
  requireOptions(options, 'A ChildLoop', isSubclass ? undefined : OPTIONS);
  const { args = [], cwd, env } = options;
  if (!Array.isArray(args) || args.some((argument) => typeof argument !== 'string'))
    throw invalidArgument(`The args option must be a list of texts, not ${show(args)}.`);
  const { command, args: nodeArgs, name, check } = toProgram(url, undefined, undefined);
  return {
    command,
    args: [...nodeArgs, ...(args as string[])],
    cwd,
    env,
    [CHILD_NAME]: name,
    requireFile: check,
  };
}

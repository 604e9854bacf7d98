// Starts the process of a ChildLoop as a pool starts a worker, with the two further descriptors of protocol.ts.
import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { StringDecoder } from 'node:string_decoder';
import { noop } from '../../loops/internal.js';
import { ChildInput } from '../transport/child/child-input.js';
import { childLink } from '../transport/child/child-link.js';
import { LineBuffer } from '../transport/child/printed-text.js';
import type { SpawnOptions } from '../transport/child/spawn.js';
import type { Link } from '../transport/link.js';
import { streamLink } from '../transport/stream-link.js';
import { PARENT_VARIABLE, TREE_FD } from './protocol.js';
import type { ParentsFile } from './shared-file.js';

const MAX_LINE_CHARS = 2 ** 20;

/** What a ChildLoop runs. */
export interface ChildProgram extends SpawnOptions {
  readonly command: string;
  readonly args: readonly string[];
  /** Throws if the file does not exist. */
  readonly requireFile: () => void;
}

export interface SpawnedTree {
  /** The link for the user's messages. It lasts as long as the process, and has its exit and its stderr. */
  readonly link: Link;
  readonly treeLink: Link;
  /** Resolves when the child has opened its stdio session, or at once where that cannot be known. */
  readonly opened: Promise<void>;
  /** Signals the child and all that it has started in its group. */
  kill(signal: NodeJS.Signals): void;
}

/** If this process dies, the child has `graceMs` to end. Gives a promise that rejects if it cannot be started. */
export function spawnTree(
  program: ChildProgram,
  file: ParentsFile,
  graceMs: number,
): SpawnedTree | Promise<never> {
  const env = Object.create(program.env ?? process.env) as NodeJS.ProcessEnv;
  Object.defineProperty(env, PARENT_VARIABLE, { value: file.id, enumerable: true });
  const { child, ...link } = childLink(program.command, program.args, { ...program, env }, graceMs, [
    'pipe',
    file.fd,
  ]);
  if (!child) return link.exit!.then(({ error }) => Promise.reject(error!));
  link.endWithParent!();
  const socket = child.process.stdio.at(TREE_FD) as Socket;
  const treeLink = { ...streamLink(socket, socket), label: link.label, isKin: true };
  const kill = (signal: NodeJS.Signals): void => {
    child.group.kill(signal);
  };
  const input = link.readable;
  if (!(input instanceof ChildInput)) return { link, treeLink, kill, opened: Promise.resolve() };

  // This child will use its channel or nothing, so its stdout is only text, and goes where it would if it ran alone.
  input.release();
  const show = createPrinter(child.process.stdout!);
  return {
    link: { ...link, watchChannel: (onAccepted) => link.watchChannel!(onAccepted, show) },
    treeLink,
    kill,
    opened: new Promise((resolve) => input.once('channel', resolve)),
  };
}

/** Gives the function that shows chunks of `source` on this process's stdout, in whole lines and at its reader's pace. */
function createPrinter(source: Readable): (chunk: Buffer) => void {
  const { stdout } = process;
  const decoder = new StringDecoder();
  const lines = new LineBuffer(MAX_LINE_CHARS, (whole) => {
    const hasRoom = stdout.write(whole.join(''), (error) => {
      // The listener keeps a closed stdout, as under `| head`, from crashing this process.
      if (error) stdout.once('error', noop);
      source.resume();
    });
    if (!hasRoom) source.pause();
  });
  source.on('close', () => lines.flush());
  return (chunk) => lines.add(decoder.write(chunk));
}

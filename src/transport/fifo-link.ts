import { closeSync, constants, fstatSync, openSync, type Stats, statSync } from 'node:fs';
import { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Cancellation, LoopwireError } from '../../loops/index.js';
import { invalidArgument, invalidValue, messageOf, noop, show } from '../../loops/internal.js';
import type { Link } from './link.js';
import { streamLink } from './stream-link.js';

/** Two named pipes that exist. The other side reads this side's `write`, and writes its `read`. */
export interface FifoPaths {
  readonly read: string;
  readonly write: string;
}

const MAX_POLL_MS = 50;

/**
 * Resolves once the other side has opened `write` for reading. It polls for that, in real time. A blocking open
 * could not be cancelled, and would occupy a thread of Node's pool, which delays file I/O and the process's exit.
 */
export async function fifoLink(
  paths: FifoPaths,
  cancellation: Cancellation,
  isUnref: boolean,
): Promise<Link> {
  const { read, write } = Object(paths) as FifoPaths;
  if (typeof read !== 'string' || typeof write !== 'string')
    throw invalidArgument(`A FIFO session takes two paths as { read, write }, not ${show(paths)}.`);
  if (process.platform === 'win32')
    throw new LoopwireError(
      'ERR_FIFO',
      'Windows has no FIFOs. Use listen() and connect() with a named pipe or a port.',
    );
  const [first, second] = [requireFifo(read), requireFifo(write)];
  if (first.ino === second.ino && first.dev === second.dev)
    throw invalidValue(`A session needs two FIFOs, or it reads what it wrote, but both are ${show(read)}.`);

  // Opening for reading never waits. Doing it first lets the other side open its two FIFOs in either order.
  const input = open(read, constants.O_RDONLY)!;
  let output: number | undefined;
  try {
    for (let ms = 1; (output = open(write, constants.O_WRONLY)) === undefined; ms *= 2) {
      ms = Math.min(ms, MAX_POLL_MS);
      await pause(ms, cancellation, isUnref);
    }
  } catch (error) {
    closeSync(input);
    throw error;
  }
  const readable = new Socket({ fd: input, readable: true, writable: false });
  const writable = new Socket({ fd: output, readable: false, writable: true });
  const label = `the other end of the FIFO ${show(write)}`;
  // A close waits for the other side, which may not have opened its output yet and can do so only while we read it.
  return { ...streamLink(readable, writable), label, isStrict: true, lingers: true };
}

/** Sleeps, or throws when cancelled. Each sleep has its own AbortSignal, as Node warns of many listeners on one. */
async function pause(ms: number, cancellation: Cancellation, isUnref: boolean): Promise<void> {
  const controller = new AbortController();
  const unsubscribe = cancellation.subscribe(() => controller.abort());
  await sleep(ms, undefined, { signal: controller.signal, ref: !isUnref }).catch(noop);
  unsubscribe();
  cancellation.throwIfRequested();
}

function requireFifo(path: string): Stats {
  try {
    const stats = statSync(path);
    if (stats.isFIFO()) return stats;
    throw new Error('it is another kind of file. Make one with mkfifo.');
  } catch (cause) {
    throw cannotOpen(path, cause);
  }
}

/** Opens a FIFO without blocking. For writing, it returns `undefined` while the FIFO has no reader. */
function open(path: string, access: number): number | undefined {
  try {
    const fd = openSync(path, access | constants.O_NONBLOCK);
    if (fstatSync(fd).isFIFO()) return fd;
    closeSync(fd);
    throw new Error('another kind of file has taken its place.');
  } catch (cause) {
    if ((cause as NodeJS.ErrnoException).code === 'ENXIO' && access === constants.O_WRONLY) return undefined;
    throw cannotOpen(path, cause);
  }
}

function cannotOpen(path: string, cause: unknown): LoopwireError {
  const isMissing = (cause as NodeJS.ErrnoException).code === 'ENOENT';
  const why = isMissing ? 'it does not exist. Make it with mkfifo.' : messageOf(cause);
  return new LoopwireError('ERR_FIFO', `Cannot open the FIFO ${show(path)}: ${why}`, { cause });
}

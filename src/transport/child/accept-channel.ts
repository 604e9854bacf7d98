// The child's side of its channel. See channel.ts.
import { fstatSync, readSync, type Stats, statSync } from 'node:fs';
import { Socket } from 'node:net';
import {
  FROM_CHILD_FD,
  markerFor,
  OFFER_VARIABLE,
  parentPidOf,
  supportsChannel,
  TO_CHILD_FD,
} from './channel.js';
import { entryOf } from './process-list.js';

const DESCRIPTORS = [0, 1, TO_CHILD_FD, FROM_CHILD_FD];
/** More than a pipe holds, and so all that the parent can have written to stdin before it was asked to stop. */
const MAX_DISCARDED_BYTES = 256 * 1024;

/** Opens the channel and tells the parent so. Returns `undefined`, having touched no descriptor, if there is none. */
export function acceptChannel(): { input: Socket; output: Socket } | undefined {
  const offer = process.env[OFFER_VARIABLE];
  // A worker thread has a stdout of its own, with no descriptor.
  if (offer === undefined || process.stdout.fd !== 1) return undefined;
  delete process.env[OFFER_VARIABLE];
  if (!supportsChannel() || !holdsPipesFrom(parentPidOf(offer))) return undefined;

  const input = new Socket({ fd: TO_CHILD_FD, readable: true, writable: false });
  const output = new Socket({ fd: FROM_CHILD_FD, readable: false, writable: true });
  process.stdout.write(markerFor(offer));
  discardStdin();
  return { input, output };
}

/**
 * Whether stdin, stdout and the channel's descriptors are still the pipes that this parent made. The variable alone
 * proves nothing, since wrappers and grandchildren inherit it and may use those descriptors for something else.
 */
function holdsPipesFrom(parentPid: number): boolean {
  try {
    const pipes = DESCRIPTORS.map((fd) => fstatSync(fd));
    // Node makes a child's pipes out of socket pairs.
    if (!pipes.every((pipe) => pipe.isSocket())) return false;
    return process.ppid === parentPid || arePassedOnByWrapper(pipes, parentPid);
  } catch {
    // A descriptor is closed, or this system has no /proc.
    return false;
  }
}

/** The process that the parent started leads our session, so on Linux its descriptors can be compared with ours. */
function arePassedOnByWrapper(pipes: readonly Stats[], parentPid: number): boolean {
  const wrapper = entryOf(process.pid).sessionLeader;
  return (
    entryOf(wrapper).parent === parentPid &&
    DESCRIPTORS.every((fd, index) => statSync(`/proc/${wrapper}/fd/${fd}`).ino === pipes[index]!.ino)
  );
}

/** Drops the copy of the parent's first frames, which a tool that inherits stdin would take for its input. */
function discardStdin(): void {
  const buffer = Buffer.allocUnsafe(MAX_DISCARDED_BYTES);
  try {
    // Wrapping the descriptor makes it non-blocking, and Node never closes descriptor 0.
    new Socket({ fd: 0, readable: false, writable: false }).destroy();
    readSync(0, buffer);
  } catch {
    // Nothing has come yet, or the program is reading stdin itself.
  }
}

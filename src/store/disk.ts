import { constants, fsync } from 'node:fs';
import { type FileHandle, mkdir, open, rename, rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import { promisify } from 'node:util';

/** The `code` of a system error. */
export function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException).code;
}

/** Makes a directory and its parents so that they survive a power cut. The path must be absolute. */
export async function makeDirectory(directory: string): Promise<void> {
  const first = await mkdir(directory, { recursive: true });
  if (first === undefined) return;
  for (let made = directory; made.length >= first.length; made = dirname(made))
    await syncDirectory(dirname(made));
}

/** Replaces a file wholly or not at all, by way of `scratch` on the same file system, and flushes it to disk. */
export async function replaceFile(file: string, bytes: Uint8Array, scratch: string): Promise<void> {
  try {
    const handle = await open(scratch, writeFlags());
    try {
      await handle.writeFile(bytes);
      await flush(handle);
    } finally {
      await handle.close();
    }
    await rename(scratch, file);
  } catch (error) {
    // The first error is the one to report; what cannot be removed now goes with the lock.
    await rm(scratch, { force: true }).catch(() => {});
    throw error;
  }
  await syncDirectory(dirname(file));
}

/** Removes a file, if it is there, so that it stays gone after a power cut. */
export async function removeFile(file: string): Promise<void> {
  await rm(file, { force: true });
  await syncDirectory(dirname(file));
}

async function syncDirectory(directory: string): Promise<void> {
  // Windows has no way to flush a directory.
  if (process.platform === 'win32') return;
  const handle = await open(directory, 'r');
  try {
    await flush(handle);
  } finally {
    await handle.close();
  }
}

/** Node's permission model may forbid `flush`, so under it each write waits for the disk by itself. */
function writeFlags(): number | string {
  const { O_WRONLY, O_CREAT, O_TRUNC, O_SYNC } = constants;
  return 'permission' in process ? O_WRONLY | O_CREAT | O_TRUNC | O_SYNC : 'w';
}

async function flush(handle: FileHandle): Promise<void> {
  try {
    await handle.sync();
  } catch (error) {
    const code = codeOf(error);
    // Yarn's Plug'n'Play has handles of its own, whose sync() only throws. Their descriptors are real.
    if (code === undefined) await promisify(fsync)(handle.fd);
    else if (code !== 'ERR_ACCESS_DENIED') throw error;
  }
}

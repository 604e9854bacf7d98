import { lstat, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { type LoopRecord, type LoopStoreEntry, LoopwireError } from '../../loops/index.js';
import { messageOf, printable, show } from '../../loops/internal.js';
import { codeOf, makeDirectory, removeFile, replaceFile } from './disk.js';
import { Lock } from './lock.js';
import { withinFileLimit } from './open-file-limit.js';
import { damaged, decodeRecord, encodeRecord, keyOf } from './record.js';

/** Locks and reads one loop's record in a directory, whose path must be absolute. */
export function openEntry(directory: string, name: string): Promise<LoopStoreEntry> {
  return withinFileLimit(async () => {
    const { file, lock } = await lockRecord(directory, name);
    try {
      return new FileEntry(name, file, lock, await readRecord(name, file));
    } catch (error) {
      // The lock is free even if this rejects, and the record's error is the one to report.
      await lock.release().catch(() => {});
      return failure('read', name, file)(error);
    }
  });
}

/** Removes one loop's record and its lock directory. The record is not read, so it may be damaged. */
export function deleteEntry(directory: string, name: string): Promise<void> {
  return withinFileLimit(async () => {
    const { file, lock } = await lockRecord(directory, name);
    await removeFile(file)
      .finally(() => lock.releaseAndRemove())
      .catch(failure('delete', name, file));
  });
}

async function lockRecord(directory: string, name: string): Promise<{ file: string; lock: Lock }> {
  const key = keyOf(name);
  const file = join(directory, `${key}.json`);
  await makeDirectory(directory).catch(failure('open', name, file));
  const lock = await Lock.take(join(directory, '.locks', key)).catch(failure('lock', name, file));
  if (!(lock instanceof Lock)) {
    throw new LoopwireError(
      'ERR_STORE_LOCKED',
      `The record of loop ${show(name)} in ${printable(file)} is in use by process ${lock.pid}` +
        `${lock.pid === process.pid ? ' (this one, or its like in another container)' : ''}. ` +
        'Stop that loop first, or give this one another name or directory',
    );
  }
  return { file, lock };
}

class FileEntry implements LoopStoreEntry {
  readonly record: LoopRecord | undefined;
  readonly #name: string;
  readonly #file: string;
  readonly #lock: Lock;
  /** Fulfils when every save so far has settled. */
  #idle: Promise<void> = Promise.resolve();
  /** The write that waits its turn. Later saves replace its text and share its outcome, so no queue grows. */
  #waiting: Promise<void> | undefined;
  #text: string[] = [];
  /** The parts of the latest write. A large checkpoint that has not changed need not be turned into bytes again. */
  #written: { text: string; bytes: Uint8Array }[] = [];
  #closed: Promise<void> | undefined;

  constructor(name: string, file: string, lock: Lock, record: LoopRecord | undefined) {
    this.record = record;
    this.#name = name;
    this.#file = file;
    this.#lock = lock;
  }

  get location(): string {
    return this.#file;
  }

  async save(record: LoopRecord): Promise<void> {
    if (this.#closed) {
      throw new LoopwireError(
        'ERR_STORE_CLOSED',
        `Cannot save the record of loop ${show(this.#name)}: it was closed`,
      );
    }
    this.#text = encodeRecord(this.#name, record);
    if (!this.#waiting) {
      this.#waiting = this.#idle
        .then(() => withinFileLimit(() => this.#write()))
        .catch(failure('save', this.#name, this.#file));
      this.#idle = this.#waiting.catch(() => {});
    }
    return this.#waiting;
  }

  close(): Promise<void> {
    return (this.#closed ??= this.#idle
      .then(() => this.#lock.release())
      .catch(failure('unlock', this.#name, this.#file)));
  }

  async #write(): Promise<void> {
    const text = this.#text;
    this.#waiting = undefined;
    if (!(await this.#lock.isHeld())) {
      throw new LoopwireError(
        'ERR_STORE_LOCK_LOST',
        `Cannot save the record of loop ${show(this.#name)} in ${printable(this.#file)}: its lock was removed, ` +
          'or taken over from another machine. Make sure that the loop runs in one place, and start it again',
      );
    }
    this.#written = text.map((part, index) =>
      this.#written[index]?.text === part ? this.#written[index] : { text: part, bytes: Buffer.from(part) },
    );
    await replaceFile(this.#file, Buffer.concat(this.#written.map(({ bytes }) => bytes)), this.#lock.scratch);
  }
}

async function readRecord(name: string, file: string): Promise<LoopRecord | undefined> {
  try {
    return decodeRecord(name, await readFile(file), file);
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') throw error;
    if (await lstat(file).catch(() => false)) throw damaged(name, file, 'it is a link to a missing file');
    return undefined;
  }
}

/** Rethrows a system error as one that names the loop and the file. */
function failure(action: string, name: string, file: string): (cause: unknown) => never {
  return (cause) => {
    if (cause instanceof LoopwireError) throw cause;
    throw new LoopwireError(
      'ERR_STORE_IO',
      `Cannot ${action} the record of loop ${show(name)} in ${printable(file)}: ${printable(messageOf(cause))}. ` +
        remedyFor(action, cause),
      { cause },
    );
  };
}

function remedyFor(action: string, cause: unknown): string {
  if (codeOf(cause) === 'ERR_ACCESS_DENIED') {
    return (
      'Under --permission the store needs --allow-fs-read and --allow-fs-write for its directory, and for its ' +
      'locks --allow-fs-read=/proc/self/fd on Linux and --allow-net if this Node has that flag'
    );
  }
  const sockets = action === 'lock' ? ', on a file system that can hold Unix sockets' : '';
  return `The store needs a directory that it can read and write, with free space${sockets}`;
}

import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { LoopStore } from '../../loops/index.js';
import { invalidArgument, show } from '../../loops/internal.js';
import { deleteEntry, openEntry } from './file-entry.js';

/**
 * A store that keeps each loop's record as a JSON file in `directory`, a path or `file:` URL, made when first needed.
 * Saves are atomic, take effect in order, and resolve once flushed to disk. Where a directory cannot be flushed, on
 * Windows and under Node 26's `--permission`, a power cut can undo the latest save.
 *
 * `open` rejects with a `LoopwireError` that names the file: `ERR_STORE_LOCKED` while another loop on this machine
 * has the record, and `ERR_STORE_DAMAGED` or `ERR_STORE_VERSION`, leaving the file as it is, if it cannot be used.
 * A process that has died holds nothing, and an open record keeps no process alive.
 *
 * `delete` rejects with `ERR_STORE_LOCKED` too. Otherwise it leaves no file of that loop, damaged or not.
 *
 * @example
 * ```ts
 * import { CronLoop, fileStore, runUntilShutdown } from 'loopwire';
 *
 * const store = fileStore('./state');
 * await runUntilShutdown(new CronLoop(() => console.log('report'), 'report', '0 9 * * *', { store }));
 * ```
 */
export function fileStore(directory: string | URL): LoopStore {
  const path = absolutePath(directory);
  return {
    async open(name) {
      requireName(name);
      return openEntry(path, name);
    },
    async delete(name) {
      requireName(name);
      return deleteEntry(path, name);
    },
  };
}

function requireName(name: unknown): void {
  if (typeof name !== 'string') throw invalidArgument(`A loop's name must be a string, not ${show(name)}`);
}

function absolutePath(directory: string | URL): string {
  if (directory instanceof URL ? directory.protocol === 'file:' : isPath(directory)) {
    return resolve(/^file:\//.test(String(directory)) ? fileURLToPath(directory) : String(directory));
  }
  throw invalidArgument(`A file store needs the path or file: URL of a directory, not ${show(directory)}`);
}

function isPath(text: unknown): boolean {
  return typeof text === 'string' && text.trim() !== '' && !/\0|^(?!file:)[a-z]{2,}:\/\//.test(text);
}

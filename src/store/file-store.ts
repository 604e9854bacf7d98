import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { LoopStore } from '../../loops/index.js';
import { invalidArgument, show } from '../../loops/internal.js';

/**
 * A store that keeps each loop's record as a JSON file in `directory`, a path or `file:` URL, made when first needed.
 * Saves are atomic, take effect in order, and resolve once flushed to disk.
 *
 * `open` rejects with a `LoopwireError` that names the file: `ERR_STORE_LOCKED` while another loop on this machine
 * has the record, and `ERR_STORE_DAMAGED` or `ERR_STORE_VERSION`, leaving the file as it is, if it cannot be used.
 * A process that has died holds nothing, and an open record keeps no process alive.
 */
export function fileStore(directory: string | URL): LoopStore {
  const path = absolutePath(directory);
  return {
    async open(name) {
      if (typeof name !== 'string')
        throw invalidArgument(`A loop's name must be a string, not ${show(name)}`);
      // Loaded here so that programs with no store do not pay for it.
      const { openEntry } = await import('./file-entry.js');
      return openEntry(path, name);
    },
  };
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

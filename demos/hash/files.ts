import { readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';

/** Made by tools, and large. */
const SKIPPED = ['.git', 'node_modules', 'dist', 'coverage'];

export interface File {
  readonly path: string;
  /** Changes when the file does. */
  readonly version: string;
}

/** The regular files under a folder, in order. Links are not followed, and what cannot be read goes to `onError`. */
export async function* walk(
  folder: string,
  onError: (path: string, error: unknown) => void,
): AsyncGenerator<File> {
  const entries = await readdir(folder, { withFileTypes: true }).catch(
    (error) => (onError(folder, error), []),
  );
  for (const entry of entries.sort((a, b) => (a.name < b.name ? -1 : 1))) {
    const path = join(folder, entry.name);
    if (entry.isDirectory() && !SKIPPED.includes(entry.name)) yield* walk(path, onError);
    if (!entry.isFile()) continue;
    const stats = await stat(path).catch((error) => onError(path, error));
    if (stats) yield { path, version: `${stats.size} ${stats.mtimeMs}` };
  }
}

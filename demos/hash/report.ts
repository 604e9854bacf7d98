import { relative } from 'node:path';
import type { Digest } from './api.js';

export interface Progress {
  readonly pid: number;
  readonly bytes: number;
}

/** File names are the user's text: a terminal must show them, not obey them. */
export const safe = (text: string): string => text.replace(/\p{Cc}/gu, (c) => encodeURIComponent(c));

const size = (bytes: number): string =>
  bytes < 2 ** 20 ? `${(bytes / 2 ** 10).toFixed(1)} KiB` : `${(bytes / 2 ** 20).toFixed(1)} MiB`;

/** What the main demo prints. */
export class Report {
  readonly #folder: string;
  readonly #readBy = new Map<number, number>();
  readonly #failed = new Set<string>();
  #files = 0;
  #bytes = 0;
  #hasNews = false;

  constructor(folder: string) {
    this.#folder = folder;
  }

  get failures(): number {
    return this.#failed.size;
  }

  onProgress({ pid, bytes }: Progress): void {
    this.#readBy.set(pid, (this.#readBy.get(pid) ?? 0) + bytes);
    this.#hasNews = true;
  }

  onDigest(path: string, { sha256, bytes }: Digest): void {
    this.#files++;
    this.#bytes += bytes;
    console.log(`${sha256.slice(0, 16)}  ${safe(relative(this.#folder, path))}`);
  }

  onError(path: string, error: unknown): void {
    if (this.#failed.has(path)) return;
    this.#failed.add(path);
    console.error(safe(`Cannot hash ${path}: ${error instanceof Error ? error.message : String(error)}`));
  }

  printProgress(): void {
    if (!this.#hasNews) return;
    this.#hasNews = false;
    const workers = [...this.#readBy].map(([pid, bytes]) => `worker ${pid} has read ${size(bytes)}`);
    console.log(`progress: ${workers.join(', ')}`);
  }

  printSummary(how: string): void {
    this.printProgress();
    const failed = this.failures > 0 ? `, and could not read ${this.failures}` : '';
    console.log(
      `\nHashed ${this.#files} files (${size(this.#bytes)}) in ${process.uptime().toFixed(1)} s${failed}. ${how}`,
    );
  }
}

// A nameless file that a child writes and its parent polls. It tells from when on the child counts as not live, which
// a child that spins can no longer say. Messages would not do: those of many short runs would flood the parent, and
// one could be stuck behind others when the spin begins. A write to a file never waits for its reader.
//
// The file begins with the StartSettings as JSON. Slots follow, each free or holding one alarm: its time and the
// timeout as doubles, then a path that is padded with zeros.
import {
  closeSync,
  existsSync,
  fstatSync,
  openSync,
  readFileSync,
  readSync,
  unlinkSync,
  writeSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { LoopwireError } from '../../loops/index.js';
import { messageOf } from '../../loops/internal.js';
import { FILE_FD, type StartSettings } from './protocol.js';

const SLOT_BYTES = 256;
const [TIMEOUT_AT, PATH_AT] = [8, 16];
const FREE = Buffer.alloc(8);
/** A try's own timer has surely fired this long after its deadline, if the child is not blocked. */
const NOTICED_AFTER_MS = 100;
/** Linux keeps this folder in memory, and it is writable even in a read-only container. */
const MEMORY_FOLDER = '/dev/shm';

/** Milliseconds on a clock that all processes of a machine share. */
const sharedNow = (): number => Number(process.hrtime.bigint()) / 1e6;

/** A time from which on a child is not live. */
export interface Alarm {
  readonly at: number;
  /** The timeout of the try that must end by then, or 0 if the child has found by itself that it is not live. */
  readonly timeoutMs: number;
  /** The loop of that try. It is empty for one outside the child's tree. */
  readonly path: string;
}

/** The parent's side. */
export class AlarmReader {
  readonly fd = createNamelessFile();
  readonly #offset: number;

  constructor(settings: StartSettings) {
    try {
      // With a position, a write leaves the descriptor's own at the start, from where the child reads.
      this.#offset = writeSync(this.fd, JSON.stringify(settings), 0);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** The earliest alarm, if its time has come. */
  findDue(): (Alarm & { readonly lateMs: number }) | undefined {
    const now = sharedNow();
    const slots = Buffer.allocUnsafe(fstatSync(this.fd).size - this.#offset);
    const length = readSync(this.fd, slots, 0, slots.length, this.#offset);
    let [at, slot]: [number, Buffer?] = [now];
    for (let start = 0; start + SLOT_BYTES <= length; start += SLOT_BYTES) {
      const time = slots.readDoubleLE(start);
      if (time > 0 && time < at) [at, slot] = [time, slots.subarray(start, start + SLOT_BYTES)];
    }
    if (!slot) return undefined;
    const path = slot.toString('utf8', PATH_AT).replace(/\0+$/, '');
    return { at, timeoutMs: slot.readDoubleLE(TIMEOUT_AT), path, lateMs: now - at };
  }

  close(): void {
    closeSync(this.fd);
  }
}

function createNamelessFile(): number {
  const name = `loopwire-${process.pid}-${Math.random().toString(36).slice(2)}`;
  let cause: unknown;
  for (const folder of existsSync(MEMORY_FOLDER) ? [MEMORY_FOLDER, tmpdir()] : [tmpdir()]) {
    try {
      const fd = openSync(join(folder, name), 'wx+', 0o600);
      unlinkSync(join(folder, name));
      return fd;
    } catch (error) {
      cause = error;
    }
  }
  const message = `A ChildLoop needs a temporary file. Set TMPDIR to a folder that can be written: ${messageOf(cause)}`;
  throw new LoopwireError('ERR_SPAWN', message, { cause });
}

interface Entry {
  readonly slot: number;
  readonly at: number;
}

/** The child's side. */
export class AlarmWriter {
  readonly settings: StartSettings;
  readonly #offset: number;
  readonly #onError: (error: unknown) => void;
  readonly #buffer = Buffer.alloc(SLOT_BYTES);
  readonly #entries = new Set<Entry>();
  readonly #freeSlots: number[] = [];
  #notLive: Entry | undefined;

  /** `onError` is told if a write fails, as on a full disk. */
  constructor(onError: (error: unknown) => void) {
    const head = readFileSync(FILE_FD);
    this.settings = JSON.parse(head.toString()) as StartSettings;
    this.#offset = head.length;
    this.#onError = onError;
  }

  /** A try is about to begin. Returns the function to call when it has ended. */
  noteTry(path: string, timeoutMs: number): () => void {
    const entry = this.#set({ at: sharedNow() + timeoutMs, timeoutMs, path });
    return () => this.#clear(entry);
  }

  /** The child has checked its own health, which now speaks for the tries that are overdue. */
  noteHealth(isLive: boolean): void {
    const now = sharedNow();
    const noticed = [...this.#entries].filter(
      (entry) => entry !== this.#notLive && entry.at < now - NOTICED_AFTER_MS,
    );
    if (!isLive) {
      const at = noticed.reduce((earliest, entry) => Math.min(earliest, entry.at), now);
      this.#notLive ??= this.#set({ at, timeoutMs: 0, path: '' });
    } else if (this.#notLive) {
      this.#clear(this.#notLive);
      this.#notLive = undefined;
    }
    for (const entry of noticed) this.#clear(entry);
  }

  #set({ at, timeoutMs, path }: Alarm): Entry {
    const entry = { slot: this.#freeSlots.pop() ?? this.#entries.size, at };
    this.#entries.add(entry);
    const buffer = this.#buffer.fill(0);
    buffer.writeDoubleLE(at);
    buffer.writeDoubleLE(timeoutMs, TIMEOUT_AT);
    buffer.write(path, PATH_AT);
    this.#write(entry.slot, buffer);
    return entry;
  }

  #clear(entry: Entry): void {
    if (!this.#entries.delete(entry)) return;
    this.#freeSlots.push(entry.slot);
    this.#write(entry.slot, FREE);
  }

  #write(slot: number, bytes: Buffer): void {
    try {
      writeSync(FILE_FD, bytes, 0, bytes.length, this.#offset + slot * SLOT_BYTES);
    } catch (error) {
      this.#onError(error);
    }
  }
}

// A nameless file that a child writes and its parent polls. It tells from when on the child counts as not live, which
// a child that spins can no longer say. Messages would not do: those of many short runs would flood the parent, and
// one could be stuck behind others when the spin begins. A write to a file never waits for its reader.
//
// The file begins with the StartSettings: `isHeld` as one digit, and the rest as JSON. Slots follow, each free or
// holding one alarm: its time and the timeout as doubles, then a path that is padded with zeros.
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
import { FILE_FD, PARENT_VARIABLE, type StartSettings } from './protocol.js';

const SLOT_BYTES = 256;
const [TIMEOUT_AT, PATH_AT] = [8, 16];
const FREE = Buffer.alloc(8);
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
export class ParentsFile {
  readonly fd = createNamelessFile();
  readonly #offset: number;

  constructor({ isHeld, ...settings }: StartSettings) {
    try {
      // With a position, a write leaves the descriptor's own at the start, from where the child reads.
      this.#offset = writeSync(this.fd, `${Number(isHeld)}${JSON.stringify(settings)}`, 0);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** The value of PARENT_VARIABLE. */
  get id(): string {
    return idOf(this.fd);
  }

  /** Has a child that is still loading begin held. A message would reach it only after its first runs. */
  markHeld(): void {
    writeSync(this.fd, '1', 0);
  }

  /** The earliest alarm, if its time has come. */
  findDueAlarm(): (Alarm & { readonly lateMs: number }) | undefined {
    const now = sharedNow();
    const slots = Buffer.allocUnsafe(fstatSync(this.fd).size - this.#offset);
    const length = readSync(this.fd, slots, 0, slots.length, this.#offset);
    let at = now;
    let slot: Buffer | undefined;
    for (let start = 0; start + SLOT_BYTES <= length; start += SLOT_BYTES) {
      const time = slots.readDoubleLE(start);
      if (time === 0 || time >= at) continue;
      at = time;
      slot = slots.subarray(start, start + SLOT_BYTES);
    }
    if (!slot) return undefined;
    const path = slot.toString('utf8', PATH_AT).replace(/\0+$/, '');
    return { at, timeoutMs: slot.readDoubleLE(TIMEOUT_AT), path, lateMs: now - at };
  }

  close(): void {
    closeSync(this.fd);
  }
}

function idOf(fd: number): string {
  const { dev, ino } = fstatSync(fd, { bigint: true });
  return `${dev}:${ino}`;
}

/** Whether a ChildLoop has started this very process. The answer stays the same if the parent has died since. */
export function hasSharedFile(): boolean {
  try {
    return PARENT_VARIABLE in process.env && process.env[PARENT_VARIABLE] === idOf(FILE_FD);
  } catch {
    // The descriptor is not open.
    return false;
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
  /** Whether an earlier check of health has found it due. The try's own timer may have fired only after that one. */
  wasDue: boolean;
}

/** The child's side. */
export class ChildsFile {
  readonly settings: StartSettings;
  readonly #offset: number;
  readonly #onError: (error: unknown) => void;
  readonly #buffer = Buffer.alloc(SLOT_BYTES);
  readonly #entries = new Set<Entry>();
  readonly #freeSlots: number[] = [];
  #notLive: Entry | undefined;
  /** The tries that were overdue when the child found itself not live. */
  readonly #overdue = new Set<Entry>();

  /** `onError` is told if a write fails, as on a full disk. */
  constructor(onError: (error: unknown) => void) {
    const head = readFileSync(FILE_FD);
    const text = head.toString();
    this.settings = { ...(JSON.parse(text.slice(1)) as StartSettings), isHeld: text.startsWith('1') };
    this.#offset = head.length;
    this.#onError = onError;
  }

  /** A try is about to begin. Returns the function to call when it has ended. */
  noteTry(path: string, timeoutMs: number): () => void {
    const entry = this.#set({ at: sharedNow() + timeoutMs, timeoutMs, path });
    return () => {
      this.#clear(entry);
      // The next check of health may be far off, since a run may now compute for long.
      if (this.#overdue.delete(entry) && this.#overdue.size === 0) this.#markLive();
    };
  }

  /** The child has checked its own health. That takes over from a try's alarm, since a hung loop may leave the tree. */
  noteHealth(isLive: boolean): void {
    const now = sharedNow();
    const due = [...this.#entries].filter((entry) => entry !== this.#notLive && entry.at <= now);
    if (isLive) {
      this.#markLive();
    } else {
      const at = due.reduce((earliest, entry) => Math.min(earliest, entry.at), now);
      this.#notLive ??= this.#set({ at, timeoutMs: 0, path: '' });
      for (const entry of due) this.#overdue.add(entry);
    }
    for (const entry of due) {
      if (entry.wasDue) this.#clear(entry);
      entry.wasDue = true;
    }
  }

  #markLive(): void {
    if (this.#notLive) this.#clear(this.#notLive);
    this.#notLive = undefined;
    this.#overdue.clear();
  }

  #set({ at, timeoutMs, path }: Alarm): Entry {
    const entry = { slot: this.#freeSlots.pop() ?? this.#entries.size, at, wasDue: false };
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

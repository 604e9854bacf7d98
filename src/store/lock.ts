// Each contender opens a liveness socket under a name that is never used again, and only then looks for others. Of any two,
// the later one sees the earlier, so both cannot win; and removing a dead one's files cannot harm a live one.
import { access, mkdir, readdir, rm, rmdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { isAlive, openLivenessSocket } from './liveness-socket.js';
import { codeOf } from './disk.js';

/** Someone else who has a lock or is taking it. */
export interface Rival {
  /** As its own container numbers it. */
  readonly pid: number;
  readonly holds: boolean;
}

const CLAIM = /^\d+-[\da-f]{16}(?=\.(?:sock|held|tmp)$)/;
/** With the waits between them, these outlast a rival's attempt on a very busy machine. */
const ATTEMPTS = 40;
const MAX_WAIT_MS = 250;

/** An exclusive hold on a directory, among the processes and threads of one machine, that ends with its process. */
export class Lock {
  /** A path that only this holder writes to. It is removed with the lock. */
  readonly scratch: string;
  readonly #directory: string;
  readonly #claim: string;
  readonly #closeSocket: () => Promise<void>;

  private constructor(directory: string, claim: string, closeSocket: () => Promise<void>) {
    this.scratch = join(directory, `${claim}.tmp`);
    this.#directory = directory;
    this.#claim = claim;
    this.#closeSocket = closeSocket;
  }

  /** Takes the lock, or tells who is in the way. */
  static async take(directory: string): Promise<Lock | Rival> {
    for (let attempt = 1; ; attempt++) {
      const claim = `${process.pid}-${process.getBuiltinModule('node:crypto').randomBytes(8).toString('hex')}`;
      const lock = new Lock(directory, claim, await openClaim(directory, claim));
      let rival: Rival | undefined;
      let won = false;
      try {
        rival = await lock.#findRival();
        won = !rival && (await lock.#markHeld());
      } finally {
        if (!won) await lock.release();
      }
      if (won) return lock;
      if (rival && (rival.holds || attempt >= ATTEMPTS)) return rival;
      if (attempt >= ATTEMPTS) throw new Error(`something keeps removing the files in ${directory}`);
      // Contenders that saw each other have all stepped back. Chance picks the first to return.
      await new Promise((resolve) =>
        setTimeout(resolve, Math.random() * Math.min(2 ** attempt, MAX_WAIT_MS)),
      );
    }
  }

  /** False once the lock's files are gone: removed by hand, or by a machine that cannot reach the socket. */
  isHeld(): Promise<boolean> {
    return exists(join(this.#directory, `${this.#claim}.sock`));
  }

  /** Lets others take the lock, even if it rejects because files could not be removed. */
  async release(): Promise<void> {
    await removeClaim(this.#directory, this.#claim).finally(this.#closeSocket);
  }

  /** As `release`, and removes the directory unless someone else has begun to take the lock. */
  async releaseAndRemove(): Promise<void> {
    await this.release();
    try {
      await rmdir(this.#directory);
    } catch (error) {
      const isInUseOrGone = ['ENOTEMPTY', 'EEXIST', 'ENOENT'].includes(codeOf(error) ?? '');
      if (!isInUseOrGone) throw error;
    }
  }

  /** A live rival, the holder if there is one. Clears away the dead. */
  async #findRival(): Promise<Rival | undefined> {
    const directory = this.#directory;
    let rival: Rival | undefined;
    for (const claim of new Set((await readdir(directory)).flatMap((file) => CLAIM.exec(file) ?? []))) {
      if (claim === this.#claim) continue;
      if (await isAlive(directory, `${claim}.sock`)) {
        rival = { pid: parseInt(claim), holds: await exists(join(directory, `${claim}.held`)) };
        if (rival.holds) break;
      } else {
        await removeClaim(directory, claim);
      }
    }
    return rival;
  }

  async #markHeld(): Promise<boolean> {
    // A rival that probed between our bind and our listen took us for dead, and has removed our socket.
    if (!(await this.isHeld())) return false;
    await writeFile(join(this.#directory, `${this.#claim}.held`), '');
    return true;
  }
}

/** Makes the directory and listens in it. Until then it is empty, so the last holder may still remove it. */
async function openClaim(directory: string, claim: string): Promise<() => Promise<void>> {
  for (let attempt = 1; ; attempt++) {
    try {
      await mkdir(directory, { recursive: true });
      return await openLivenessSocket(directory, `${claim}.sock`);
    } catch (error) {
      // For a socket, Node reports a missing directory as EACCES.
      const mayBeRemoved = codeOf(error) === 'ENOENT' || codeOf(error) === 'EACCES';
      if (!mayBeRemoved || attempt >= ATTEMPTS) throw error;
    }
  }
}

async function removeClaim(directory: string, claim: string): Promise<void> {
  for (const kind of ['tmp', 'held', 'sock']) await rm(join(directory, `${claim}.${kind}`), { force: true });
}

async function exists(path: string): Promise<boolean> {
  try {
    await access(path);
    return true;
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return false;
    throw error;
  }
}

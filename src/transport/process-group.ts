import { setTimeout as sleep } from 'node:timers/promises';

/** Real time, whatever the peer's clock: it is the operating system that is waited for. */
const KILL_AFTER_MS = 500;
const POLL_MS = 10;

const live = new Set<ProcessGroup>();

/** A child and everything it has started. On Windows, which has no groups, the child alone. */
export class ProcessGroup {
  readonly #target: number;
  #ended: Promise<void> | undefined;

  constructor(pid: number) {
    this.#target = process.platform === 'win32' ? pid : -pid;
    live.add(this);
  }

  /** Sends SIGTERM, and SIGKILL to what is left after half a second. */
  end(): Promise<void> {
    return (this.#ended ??= this.#end());
  }

  /** Returns whether anyone was there to get the signal. */
  kill(signal: NodeJS.Signals | 0): boolean {
    try {
      // Once the group is gone its id may be given to another.
      return live.has(this) && process.kill(this.#target, signal);
    } catch {
      live.delete(this);
      return false;
    }
  }

  async #end(): Promise<void> {
    this.kill('SIGTERM');
    // No event tells when the last grandchild has gone.
    const deadline = process.uptime() + KILL_AFTER_MS / 1000;
    while (this.kill(0) && process.uptime() < deadline) await sleep(POLL_MS);
    if (this.kill('SIGKILL')) await sleep(POLL_MS);
    live.delete(this);
  }
}

/** For an exit that cannot wait. */
export function killAllChildren(): void {
  for (const group of live) group.kill('SIGKILL');
}

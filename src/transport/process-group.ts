import { setTimeout as sleep } from 'node:timers/promises';

/** These spans are real time, whatever the peer's clock, because they wait for the operating system. */
const KILL_AFTER_MS = 500;
/** A dead process that nobody reaps stays in its group, so the wait after SIGKILL has an end too. */
const DIE_WITHIN_MS = 250;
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
    await this.#signalAndWait('SIGTERM', KILL_AFTER_MS);
    await this.#signalAndWait('SIGKILL', DIE_WITHIN_MS);
    live.delete(this);
  }

  /** Polls, since no event tells when the last grandchild has gone. */
  async #signalAndWait(signal: NodeJS.Signals, ms: number): Promise<void> {
    const deadline = process.uptime() + ms / 1000;
    for (let isThere = this.kill(signal); isThere && process.uptime() < deadline; isThere = this.kill(0)) {
      await sleep(POLL_MS);
    }
  }
}

/** Sends SIGKILL to every child's group, for an exit that cannot wait. */
export function killAllChildren(): void {
  for (const group of live) group.kill('SIGKILL');
}

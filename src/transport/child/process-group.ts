import { setTimeout as sleep } from 'node:timers/promises';
import { noop } from '../../../loops/internal.js';
import { watchGroup } from './orphan-watcher.js';
import { livingMembersOf } from './process-list.js';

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
  #unwatch = noop;
  #outlivesParent = false;

  constructor(pid: number) {
    this.#target = process.platform === 'win32' ? pid : -pid;
    live.add(this);
  }

  /**
   * Has the group ended even if this process dies first. With a `stopSignal`, it gets that at once and SIGKILL
   * after the grace. Without one the child notices by itself, so the signals of `end()` follow the grace.
   */
  endWithParent(graceMs: number, stopSignal?: NodeJS.Signals): void {
    if (stopSignal) this.#watch(stopSignal, 0, graceMs);
    else this.#watch('SIGTERM', graceMs, graceMs + KILL_AFTER_MS);
  }

  /** The group has had its stop signal. If this process dies now, it only gets SIGKILL, after `graceMs`. */
  noteSignalled(graceMs: number): void {
    this.#watch(0, 0, graceMs);
  }

  /** Lets the group go on if this process dies, whatever is asked before or after. */
  outliveParent(): void {
    this.#outlivesParent = true;
    this.#unwatch();
  }

  /** Resolves when the group is empty, or when `isOver` says so. */
  async untilEmpty(isOver: () => boolean): Promise<void> {
    // No event tells when the last grandchild has gone.
    while (this.kill(0) && !isOver()) await sleep(POLL_MS);
  }

  /** Sends SIGTERM, and SIGKILL to what is left after half a second. */
  end(): Promise<void> {
    return (this.#ended ??= this.#end());
  }

  /** Sends SIGKILL to what is left, and resolves when that has died. */
  async killAndWait(maxWaitMs = DIE_WITHIN_MS): Promise<void> {
    await this.#signalAndWait('SIGKILL', maxWaitMs);
    this.#forget();
  }

  /** The ids of its living processes, other than the child itself. */
  followers(): number[] {
    const leader = Math.abs(this.#target);
    return this.kill(0) ? livingMembersOf(leader).filter((pid) => pid !== leader) : [];
  }

  /** Signals all but the child itself. Returns whether there were any. */
  signalFollowers(signal: NodeJS.Signals): boolean {
    const followers = this.followers();
    for (const pid of followers) {
      try {
        process.kill(pid, signal);
      } catch {
        // It has ended meanwhile, or belongs to another user.
      }
    }
    return followers.length > 0;
  }

  /** Returns whether anyone was there to get the signal. */
  kill(signal: NodeJS.Signals | 0): boolean {
    try {
      // Once the group is gone its id may be given to another.
      return live.has(this) && process.kill(this.#target, signal);
    } catch {
      this.#forget();
      return false;
    }
  }

  async #end(): Promise<void> {
    await this.#signalAndWait('SIGTERM', KILL_AFTER_MS);
    await this.killAndWait();
  }

  async #signalAndWait(signal: NodeJS.Signals, ms: number): Promise<void> {
    const deadline = process.uptime() + ms / 1000;
    if (this.kill(signal)) await this.untilEmpty(() => process.uptime() >= deadline);
  }

  #watch(signal: NodeJS.Signals | 0, signalAfterMs: number, killAfterMs: number): void {
    if (this.#outlivesParent || !live.has(this)) return;
    const unwatch = this.#unwatch;
    this.#unwatch = watchGroup(Math.abs(this.#target), { signal, signalAfterMs, killAfterMs });
    unwatch();
  }

  #forget(): void {
    live.delete(this);
    this.#unwatch();
  }
}

/** Sends SIGKILL to every child's group, for an exit that cannot wait. */
export function killAllChildren(): void {
  for (const group of live) group.kill('SIGKILL');
}

import type { Loop, Timer } from '../../loops/index.js';
import { type ChildFinding, CLOCK, SETTINGS, showMillis } from '../../loops/internal.js';
import type { ParentsFile } from './shared-file.js';

const POLL_MS = 200;

/** Watches a child's alarms, and calls back once it has not been live for a whole grace of its ChildLoop. */
export class Watchdog {
  readonly #loop: Loop;
  readonly #file: ParentsFile;
  readonly #onNotLive: () => void;
  readonly #timer: Timer;
  /** The alarm that is due, and for how long it has been seen to be. */
  #due: { readonly at: number; seenMs: number } | undefined;
  /** Set while a try is overdue and the child has not noticed, as when it spins. */
  finding: ChildFinding | undefined;

  constructor(loop: Loop, file: ParentsFile, onNotLive: () => void) {
    this.#loop = loop;
    this.#file = file;
    this.#onNotLive = onNotLive;
    this.#timer = loop[CLOCK].createTimer(() => this.#poll(), { unref: true });
    this.#timer.set(POLL_MS);
  }

  stop(): void {
    this.#timer.clear();
  }

  #poll(): void {
    const alarm = this.#file.findDueAlarm();
    // Polls are counted in place of time. After a pause of the whole machine, a child must get to see its timeouts.
    if (alarm && alarm.at === this.#due?.at) {
      this.#due.seenMs += POLL_MS;
    } else {
      this.#due = alarm && { at: alarm.at, seenMs: 0 };
    }
    this.finding = alarm?.timeoutMs
      ? {
          path: alarm.path,
          kind: 'stuck',
          since: Math.round(this.#loop[CLOCK].now() - alarm.lateMs),
          message: `A run did not end within its timeout of ${showMillis(alarm.timeoutMs)}`,
        }
      : undefined;
    const isGraceOver =
      this.#due !== undefined && this.#due.seenMs >= Math.max(this.#loop[SETTINGS].graceMs, POLL_MS);
    if (isGraceOver) this.#onNotLive();
    else this.#timer.set(POLL_MS);
  }
}

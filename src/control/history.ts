// The recent runs of each loop under a root, for the status page's timeline.
import type { Loop, LoopEvent } from '../../loops/index.js';
import { subjectsOf } from '../../loops/internal.js';
import { describeError } from './tree.js';

const MARKS_PER_LOOP = 30;

/** One entry of a timeline. */
export interface Mark {
  readonly type: 'done' | 'failed' | 'cancelled' | 'missed' | 'restart';
  /** When the run ended or the event happened, in epoch milliseconds. */
  readonly at: number;
  /** How long the run took, in milliseconds. */
  readonly duration?: number;
  readonly error?: string;
  /** How many `missed` events in a row this mark stands for. */
  count?: number;
}

/** Keeps the latest marks of each loop, for as long as that loop is referenced elsewhere. */
export class History {
  readonly #marks = new WeakMap<Loop, Mark[]>();

  constructor(root: Loop) {
    // Unlike a subscriber of `events$`, an observer does not keep errors from being printed.
    subjectsOf(root).events.observe((event) => this.#record(event));
  }

  /** Oldest first. */
  marksOf(loop: Loop): readonly Mark[] {
    return this.#marks.get(loop) ?? [];
  }

  #record(event: LoopEvent): void {
    const mark = markOf(event);
    if (!mark) return;
    let marks = this.#marks.get(event.loop);
    if (!marks) this.#marks.set(event.loop, (marks = []));
    const last = marks.at(-1);
    // A long hold or a suspend misses many slots at once, which would push every run out of the timeline.
    if (mark.type === 'missed' && last?.type === 'missed') mark.count = marks.pop()!.count! + 1;
    if (marks.push(mark) > MARKS_PER_LOOP) marks.shift();
  }
}

function markOf(event: LoopEvent): Mark | undefined {
  const { at } = event;
  if (event.type === 'missed') return { type: 'missed', at, count: 1 };
  if (event.type === 'restart') return { type: 'restart', at };
  if (event.type !== 'run-end') return undefined;
  const { outcome: type, duration } = event;
  if (type !== 'failed') return { type, at, duration };
  return { type, at, duration, error: describeError(event.error).message };
}

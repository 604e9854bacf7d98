// The recent runs of each loop under a root, for the status page's timeline.
import type { Loop, LoopEvent } from '../../loops/index.js';
import { subjectsOf } from '../../loops/internal.js';
import type { EventInfo } from './api.js';
import { childTrees, followChildren } from './child-tree.js';
import { describeError } from './describe.js';
import type { Place } from './tree.js';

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
  /** For each ChildLoop, by the path within its child. */
  readonly #marksInChild = new WeakMap<Loop, Map<string, Mark[]>>();

  constructor(root: Loop) {
    // Unlike a subscriber of `events$`, an observer does not keep errors from being printed.
    subjectsOf(root).events.observe((event) => {
      const mark = markOf(event, event.at);
      if (mark) this.#marks.set(event.loop, withMark(this.#marks.get(event.loop), mark));
    });
    followChildren(root, (owner, events) => this.#recordInChild(owner, events));
  }

  /** Oldest first. */
  marksOf({ loop, inChild }: Place): readonly Mark[] {
    return (inChild ? this.#marksInChild.get(loop)?.get(inChild.path) : this.#marks.get(loop)) ?? [];
  }

  #recordInChild(owner: Loop, events: readonly EventInfo[]): void {
    const byPath = this.#marksInChild.get(owner) ?? new Map<string, Mark[]>();
    this.#marksInChild.set(owner, byPath);
    const { loops } = childTrees.get(owner)!;
    const hasManyThatLeft = byPath.size > 2 * loops.length;
    if (hasManyThatLeft) {
      const present = new Set(loops.map(({ path }) => path));
      for (const path of byPath.keys()) if (!present.has(path)) byPath.delete(path);
    }
    for (const event of events) {
      const mark = markOf(event, Date.parse(event.at));
      if (mark) byPath.set(event.path, withMark(byPath.get(event.path), mark));
    }
  }
}

function withMark(marks: Mark[] = [], mark: Mark): Mark[] {
  // A long hold or a suspend misses many slots at once, which would push every run out of the timeline.
  if (mark.type === 'missed' && marks.at(-1)?.type === 'missed') mark.count = marks.pop()!.count! + 1;
  if (marks.push(mark) > MARKS_PER_LOOP) marks.shift();
  return marks;
}

function markOf(event: LoopEvent | EventInfo, at: number): Mark | undefined {
  if (event.type === 'missed') return { type: 'missed', at, count: 1 };
  if (event.type === 'restart') return { type: 'restart', at };
  if (event.type !== 'run-end') return undefined;
  const { outcome: type, duration } = event;
  if (type !== 'failed') return { type, at, duration };
  const error = 'loop' in event ? describeError(event.error) : event.error;
  return { type, at, duration, error: error?.message };
}

import type { EventInfo } from '../control/api.js';
import { paint } from './text.js';

const MAX_MARKS = 40;
const BARS = '▁▂▃▄▅▆▇';

/** The duration of a run that succeeded, or the character that stands for any other event. */
type Mark = number | 'x' | '~' | '·' | 'r';

/** What `watch` remembers between frames: each loop's latest runs, oldest first. */
export class Timeline {
  readonly #marks = new Map<string, Mark[]>();
  readonly #widths = new Map<string, number>();

  add(event: EventInfo): void {
    const mark = markOf(event);
    if (mark === undefined) return;
    this.#marks.set(event.path, [...(this.#marks.get(event.path) ?? []), mark].slice(-MAX_MARKS));
  }

  /** Bars are as high as their run was long, against the longest that is shown. */
  render(path: string, width: number): string {
    const marks = width > 0 ? (this.#marks.get(path) ?? []).slice(-width) : [];
    // Differences under a few milliseconds are noise.
    const longest = Math.max(10, ...marks.filter((mark) => typeof mark === 'number'));
    const draw = (mark: Mark): string =>
      typeof mark === 'number'
        ? paint('green', BARS[Math.round((mark / longest) * (BARS.length - 1))]!)
        : paint(mark === 'x' ? 'red' : 'yellow', mark);
    return marks.map(draw).join('');
  }

  /** The most that a column has needed so far. */
  widest(column: string, width: number): number {
    this.#widths.set(column, Math.max(width, this.#widths.get(column) ?? 0));
    return this.#widths.get(column)!;
  }
}

function markOf(event: EventInfo): Mark | undefined {
  if (event.type === 'missed') return '·';
  if (event.type === 'restart') return 'r';
  if (event.type !== 'run-end') return undefined;
  return event.outcome === 'done' ? event.duration : event.outcome === 'failed' ? 'x' : '~';
}

// The table of `ls` and `watch`.
import { printable } from '../../loops/internal.js';
import type { Listing, LoopInfo } from '../control/api.js';
import { clip, type Colour, paint, showError, showSpan, widthOf } from './text.js';
import type { Timeline } from './timeline.js';

const GAP = '  ';
const MIN_NAME_WIDTH = 24;
const TIMELINE_TITLE = 'RECENT';
const MIN_TIMELINE_WIDTH = 8;
const STATE_COLOURS: Partial<Record<string, Colour>> = {
  leader: 'green',
  starting: 'yellow',
  running: 'green',
  held: 'yellow',
  stopping: 'yellow',
  failed: 'red',
  idle: 'dim',
  stopped: 'dim',
};

interface Column {
  readonly title: string;
  readonly cells: readonly string[];
  readonly isNumber?: boolean;
  readonly colour?: (loop: LoopInfo) => Colour | undefined;
  width: number;
}

/** The columns that a narrow terminal loses, in this order. */
const OPTIONAL_COLUMNS = ['TOOK', 'LAST', 'FAILS', 'NEXT', 'RUNS'];

const stateOf = ({ starting, role, state }: LoopInfo): string => (starting ? 'starting' : (role ?? state));

/** The lines of the table. With `timeline`, none is wider than `width`; without, names and errors are whole. */
export function renderTable({ now, loops }: Listing, width = Infinity, timeline?: Timeline): string[] {
  const branches = branchesOf(loops);
  // A loop that ticks often would flicker through every number of milliseconds.
  const distanceTo = (time: string): string => {
    const ms = Math.abs(Date.parse(time) - Date.parse(now));
    return ms < 1000 ? '<1s' : showSpan(Math.round(ms / 1000) * 1000);
  };
  const column = (title: string, cell: (loop: LoopInfo, row: number) => unknown, more = {}): Column => {
    const cells = loops.map((loop, row) => printable(String(cell(loop, row))));
    const width = cells.reduce((most, text) => Math.max(most, widthOf(text)), title.length);
    return { title, cells, width, ...more };
  };
  const names = column('NAME', ({ name, pid }, row) => branches[row]!.own + name + (pid ? ` [${pid}]` : ''));
  let columns = [
    names,
    column('STATE', stateOf, { colour: (loop: LoopInfo) => STATE_COLOURS[stateOf(loop)] }),
    column('RUNS', ({ runs }) => runs, { isNumber: true }),
    column('FAILS', ({ failures }) => failures, {
      isNumber: true,
      colour: ({ failures }: LoopInfo) => (failures > 0 ? 'red' : undefined),
    }),
    column('LAST', ({ lastRun }) => (lastRun ? `${distanceTo(lastRun.startedAt)} ago` : '-'), {
      isNumber: true,
    }),
    column(
      'TOOK',
      ({ lastRun }) => (lastRun && lastRun.duration !== null ? showSpan(lastRun.duration) : '-'),
      {
        isNumber: true,
      },
    ),
    column('NEXT', ({ nextRun, held }) => (nextRun ? `in ${distanceTo(nextRun)}` : held ? 'held' : '-')),
  ];

  const room = (): number => columns.reduce((left, other) => left - other.width - GAP.length, width);
  if (timeline) {
    // Columns never shrink in the live table, or they would jump with each change of state.
    for (const other of columns) other.width = timeline.widest(other.title, other.width);
    const fullName = names.width;
    names.width = Math.min(fullName, MIN_NAME_WIDTH);
    for (const title of OPTIONAL_COLUMNS)
      if (room() < MIN_TIMELINE_WIDTH) columns = columns.filter((other) => other.title !== title);
    names.width = Math.max(Math.min(fullName, names.width + room() - MIN_TIMELINE_WIDTH), 4);
  }

  const cell = ({ width, isNumber }: Column, text: string, colour?: Colour): string => {
    const shown = clip(text, width);
    const padding = ' '.repeat(Math.max(width - widthOf(shown), 0));
    return isNumber ? padding + paint(colour, shown) : paint(colour, shown) + padding;
  };
  const line = (cells: string[], last = ''): string => [...cells, last].join(GAP).trimEnd();
  const titles = columns.map((each) => cell(each, each.title, 'bold'));
  const lines = [line(titles, timeline && paint('bold', clip(TIMELINE_TITLE, room())))];
  loops.forEach((loop, row) => {
    const cells = columns.map((each) => cell(each, each.cells[row]!, each.colour?.(loop)));
    lines.push(line(cells, timeline?.render(loop.path, room())));
    if (!loop.lastError) return;
    const { below } = branches[row]!;
    lines.push(below + paint('red', clip(`last error: ${showError(loop.lastError)}`, width - below.length)));
  });
  return lines;
}

/** For each loop, the tree's drawing in front of its name (`own`) and in front of its error line (`below`). */
function branchesOf(loops: readonly LoopInfo[]): { own: string; below: string }[] {
  const top = loops[0]?.depth ?? 0;
  /** For each depth, whether a later row has that depth, so that the vertical line has to go on. */
  const continues: boolean[] = [];
  const line = (goesOn: boolean | undefined): string => (goesOn ? '│ ' : '  ');
  const branches = loops.toReversed().map((loop) => {
    const depth = loop.depth - top;
    const stems = Array.from({ length: depth + 1 }, (_, level) => line(continues[level + 1]));
    const own = depth === 0 ? '' : stems.slice(0, -2).join('') + (continues[depth] ? '├ ' : '└ ');
    continues.length = depth;
    continues[depth] = true;
    return { own, below: stems.join('') };
  });
  return branches.reverse();
}

// The table of `ls` and `watch`.
import { printable } from '../../loops/internal.js';
import type { Listing, LoopInfo } from '../control/api.js';
import { notesOf } from './notes.js';
import { clip, type Colour, paint, showDistance, showError, showSpan, widthOf } from './text.js';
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
  queued: 'yellow',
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
const OPTIONAL_COLUMNS = ['SCHEDULE', 'TOOK', 'LAST', 'FAILS', 'NEXT', 'RUNS'];

function stateOf({ starting, queued, role, state }: LoopInfo): string {
  if (starting) return 'starting';
  return queued ? 'queued' : (role ?? state);
}

/** In a cluster the last run is the latest in any process. */
const lastRunOf = ({ clusterRun, lastRun }: LoopInfo): LoopInfo['lastRun'] => clusterRun ?? lastRun;

function tookOf(loop: LoopInfo): string {
  const duration = lastRunOf(loop)?.duration ?? null;
  return duration === null ? '-' : showSpan(duration);
}

/** The lines of the table. With `timeline`, none is wider than `width`; without, names and errors are whole. */
export function renderTable(
  { now, loops }: Listing,
  withSchedules: boolean,
  width = Infinity,
  timeline?: Timeline,
): string[] {
  const branches = branchesOf(loops);
  const notes = loops.map((loop) => notesOf(loop, now));
  const lastOf = (loop: LoopInfo): string => {
    const run = lastRunOf(loop);
    return run ? `${showDistance(run.startedAt, now)} ago` : '-';
  };
  const nextOf = ({ nextRun, held }: LoopInfo): string => {
    if (nextRun) return `in ${showDistance(now, nextRun)}`;
    return held ? 'held' : '-';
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
    column('LAST', lastOf, { isNumber: true }),
    column('TOOK', tookOf, { isNumber: true }),
    column('NEXT', nextOf),
  ];
  if (withSchedules) columns.push(column('SCHEDULE', ({ schedule }) => schedule ?? '-'));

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
  // The end of a row holds the timeline if there is one, and the notes then get a line of their own.
  const notesTitle = notes.some(Boolean) ? paint('bold', 'NOTE') : '';
  const lines = [line(titles, timeline ? paint('bold', clip(TIMELINE_TITLE, room())) : notesTitle)];
  loops.forEach((loop, row) => {
    const cells = columns.map((each) => cell(each, each.cells[row]!, each.colour?.(loop)));
    const { below } = branches[row]!;
    const addBelow = (colour: Colour, text: string): void => {
      lines.push(below + paint(colour, clip(text, width - below.length)));
    };
    lines.push(line(cells, timeline ? timeline.render(loop.path, room()) : notes[row]));
    if (timeline && notes[row]) addBelow('dim', notes[row]);
    if (loop.lastError) addBelow('red', `last error: ${showError(loop.lastError)}`);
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

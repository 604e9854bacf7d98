// `watch`: a live table on a terminal, and elsewhere one event a line.
import { stderr, stdout } from 'node:process';
import { printable } from '../../loops/internal.js';
import { SessionClosedError } from '../errors.js';
import type { Invocation } from './arguments.js';
import type { EventInfo, Listing, Update } from '../control/api.js';
import { withControl } from './remote.js';
import { Screen } from './screen.js';
import { renderTable } from './table.js';
import { clip, hasScreen, isWideTerminal, jsonLine, paint, showError, showSpan } from './text.js';
import { Timeline } from './timeline.js';

/** After this long without an update, the title says that the server does not answer. */
const SILENCE_MS = 3000;
/** Once this much output waits for the reader of stdout, further events are only counted. */
const MAX_UNREAD_BYTES = 2 ** 20;

interface View {
  readonly onUpdate: (update: Update) => void;
  close(): void;
}

export function watch(given: Invocation): Promise<void> {
  const [address = '', name = null] = given.words;
  const isLive = hasScreen && !given.options.json;
  return withControl(given, async (control) => {
    // This call has a timeout. The next has none, so that it outlasts a busy server or a Ctrl-Z.
    const listing = await control('list', [name]);
    const view = isLive ? liveTable(address, listing) : eventLines(given.options.json ? jsonLine : eventLine);
    try {
      await control('watch', [name, isLive], { timeout: null, onProgress: view.onUpdate });
    } catch (error) {
      if (given.signal.isRequested()) return;
      if (!(error instanceof SessionClosedError)) throw error;
      throw new Error('The connection was lost. The process may have crashed or been killed.', {
        cause: error,
      });
    } finally {
      view.close();
    }
    stderr.write('loopwire: The control server has stopped.\n');
  });
}

function liveTable(address: string, listing: Listing): View {
  const timeline = new Timeline();
  let heardAt = performance.now();
  const screen = new Screen((columns, rows) => {
    const silence = performance.now() - heardAt;
    const title =
      silence < SILENCE_MS
        ? paint('dim', clip(`Ctrl-C quits. Watching ${printable(address)}`, columns))
        : paint(
            'red',
            clip(`No answer for ${Math.floor(silence / 1000)}s from ${printable(address)}`, columns),
          );
    const lines = [title, ...renderTable(listing, isWideTerminal(), columns, timeline)];
    if (lines.length <= rows) return lines;
    const more = `${lines.length - rows + 1} more lines. To see a part, give its name after the address.`;
    return [...lines.slice(0, rows - 1), paint('dim', clip(more, columns))];
  });
  const timer = setInterval(() => screen.draw(), 1000);
  return {
    onUpdate(update) {
      heardAt = performance.now();
      listing = update.listing ?? listing;
      for (const event of update.events) timeline.add(event);
      screen.draw();
    },
    close() {
      clearInterval(timer);
      screen.close();
    },
  };
}

function eventLines(format: (event: EventInfo) => string): View {
  const unread = new Map<string, EventInfo & { type: 'dropped' }>();
  const print = (events: readonly EventInfo[]): void => {
    const text = [...unread.values(), ...events].map(format).join('');
    unread.clear();
    if (text) stdout.write(text);
  };
  return {
    onUpdate({ events }) {
      if (stdout.writableLength < MAX_UNREAD_BYTES) return print(events);
      for (const event of events) {
        const { at, path } = event;
        const count = (unread.get(path)?.count ?? 0) + (event.type === 'dropped' ? event.count : 1);
        unread.set(path, { at, path, type: 'dropped', count });
      }
    },
    close: () => print([]),
  };
}

function eventLine(event: EventInfo): string {
  const error = event.error ? `: ${showError(event.error)}` : '';
  return `${printable(`${event.at} ${event.path} ${happening(event)}`)}${error}\n`;
}

function happening(event: EventInfo): string {
  switch (event.type) {
    case 'state':
      return event.state;
    case 'run-start':
      return `run ${event.count} started`;
    case 'run-end':
      return `run ${event.count} ${event.outcome} after ${showSpan(event.duration)}`;
    case 'missed':
      return `missed ${event.scheduledAt}${event.through ? ` through ${event.through}` : ''} (${event.reason})`;
    case 'restart':
      return `restart ${event.attempt} in ${showSpan(event.delay)}`;
    case 'dropped':
      return `dropped ${event.count} event${event.count === 1 ? '' : 's'}`;
    case 'gap':
      return `was not watched since ${event.since}`;
    default:
      return event.type;
  }
}

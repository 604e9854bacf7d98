// `health`: prints the problems of the tree, and exits with 1 unless it is live and ready.
import { printable } from '../../loops/internal.js';
import type { Invocation } from './arguments.js';
import { withControl } from './remote.js';
import { jsonLine, oneLine, paint } from './text.js';

export function health(given: Invocation): Promise<void> {
  return withControl(given, async (control) => {
    const report = await control('health', []);
    const { live, ready, problems } = report;
    const answer = (isSo: boolean, word: string): string =>
      isSo ? paint('green', word) : paint('red', `not ${word}`);
    const lines = [
      `${answer(live, 'live')}, ${answer(ready, 'ready')}`,
      ...problems.map(
        ({ path, kind, since, message }) =>
          `${printable(`${path}: ${kind} since ${since}`)}. ${oneLine(message)}`,
      ),
    ];
    if (!live || !ready) process.exitCode = 1;
    process.stdout.write(given.options.json ? jsonLine(report) : `${lines.join('\n')}\n`);
  });
}

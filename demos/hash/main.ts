// The main demo: a PeriodicLoop hands the files under a folder to two child processes, which hash them.
import { statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import {
  all,
  ControlServer,
  LoopGroup,
  PeriodicLoop,
  runUntilShutdown,
  TimeoutCancellation,
  WorkerPool,
} from 'loopwire';
import type { HashApi } from './api.js';
import { walk } from './files.js';
import { type Progress, Report, safe } from './report.js';

const BATCH = 64;
const { folder, watch } = readArguments();
const report = new Report(folder);
const worker = fileURLToPath(new URL('worker.js', import.meta.url));
const pool = new WorkerPool<HashApi>(process.execPath, [worker], { name: 'workers', size: 2 });

const timeUp = new TimeoutCancellation(watch ? Infinity : '6s');
const versions = new Map<string, string>();

/** One pass over the folder: hashes what is new or has changed, a batch at a time. */
const scanner = new PeriodicLoop(
  async (loop, run) => {
    const hash = (path: string): Promise<void> =>
      pool
        .request('hash', path, {
          signal: run.cancellation,
          onProgress: (step: Progress) => report.onProgress(step),
        })
        .then(
          (digest) => report.onDigest(path, digest),
          (error) => (run.cancellation.isRequested() ? undefined : report.onError(path, error)),
        );
    const batch: string[] = [];
    for await (const { path, version } of walk(folder, (path, error) => report.onError(path, error))) {
      // After a stop, the batch in flight finishes and no other begins.
      if (loop.cancellation.isRequested()) return;
      if (versions.get(path) !== version) batch.push(path);
      versions.set(path, version);
      if (batch.length === BATCH) await all(batch.splice(0).map(hash));
    }
    await all(batch.map(hash));
    if (!watch) void app.stop();
    // Again, since the lines of the first pass have pushed it off the screen.
    else if (run.count === 1) printHint();
  },
  'scanner',
  '1s',
);
const ticker = new PeriodicLoop(() => report.printProgress(), 'progress', '250ms');

// They start in this order and stop in reverse, so the workers outlast the loop that needs them.
const app = new LoopGroup([], { name: 'hash' });
const socket = `unix:${join(tmpdir(), `loopwire-${process.pid}.sock`)}`;
if (watch) app.add(new ControlServer(app, socket, { name: 'control' }));
for (const loop of [pool, ticker, scanner]) app.add(loop);
timeUp.subscribe(() => void app.stop({ grace: '500ms' }));

console.log(`Hashing ${safe(folder)} with two workers.${watch ? ' Watching for changes until Ctrl-C.' : ''}`);
if (watch) printHint();
const cause = await runUntilShutdown(app);
if (cause !== 'ended')
  report.printSummary(`Stopped by ${cause}: the work in flight was drained and the workers exited.`);
else if (timeUp.isRequested())
  report.printSummary('Time ran out before the last file: use --watch for all of them.');
else report.printSummary('Done.');
if (report.failures > 0) process.exitCode = 1;

function printHint(): void {
  const word = /^[\w:/.-]+$/.test(socket) ? socket : `'${socket.replaceAll("'", `'\\''`)}'`;
  console.log(`\nTry this in a second terminal, in the project's folder:`);
  console.log(`  node dist/lib/cli.js watch ${safe(word)}\n`);
}

function readArguments(): { folder: string; watch: boolean } {
  try {
    const { values, positionals } = parseArgs({
      options: { watch: { type: 'boolean' } },
      allowPositionals: true,
    });
    if (positionals.length > 1) throw new Error('Give one folder. Quote it if its name has spaces.');
    const own = fileURLToPath(new URL('../../..', import.meta.url));
    // npm runs scripts in the project's folder, and notes where the command was typed.
    const folder = resolve(process.env.INIT_CWD ?? '.', positionals[0] ?? own);
    if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory())
      throw new Error(`${folder} is not a folder.`);
    return { folder, watch: values.watch === true };
  } catch (error) {
    console.error(`${safe((error as Error).message)}\nUsage: npm start -- [FOLDER] [--watch]`);
    process.exit(2);
  }
}

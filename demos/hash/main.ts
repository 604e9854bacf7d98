// The main demo: a PeriodicLoop hands the files under a folder to two child processes, which hash them.
import { statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import {
  type Cancellation,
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

/** The walk waits while this many files are not hashed yet, so that a huge folder takes no more memory than a small one. */
const MAX_PENDING = 10_000;
const { folder, watch } = readArguments();
const report = new Report(folder);
// Files wait in the pool's queue, and a worker gets the next when it is free, so none is stuck behind a large one.
const pool = new WorkerPool<HashApi>(new URL('worker.js', import.meta.url), {
  name: 'workers',
  size: 2,
  concurrency: 1,
  timeout: null,
});

const timeUp = new TimeoutCancellation(watch ? Infinity : '6s');
const versions = new Map<string, string>();

/** One pass over the folder: hashes what is new or has changed. */
const scanner = new PeriodicLoop(
  async (loop, run) => {
    // A stop takes the waiting files out of the queue, and cancels those that are being read.
    const signal = loop.cancellation;
    const pending = new Set<Promise<void>>();
    let onRoom = (): void => {};
    for await (const { path, version } of walk(folder, (path, error) => report.onError(path, error))) {
      if (signal.isRequested()) break;
      if (versions.get(path) === version) continue;
      versions.set(path, version);
      const call: Promise<void> = hash(path, signal).then(() => (pending.delete(call), onRoom()));
      pending.add(call);
      if (pending.size >= MAX_PENDING) await new Promise<void>((resolve) => (onRoom = resolve));
    }
    await Promise.all(pending);
    if (signal.isRequested()) return;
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
  report.printSummary(`Stopped by ${cause}: the files that were left were given up and the workers exited.`);
else if (timeUp.isRequested())
  report.printSummary('Time ran out before the last file: use --watch for all of them.');
else report.printSummary('Done.');
if (report.failures > 0) process.exitCode = 1;

async function hash(path: string, signal: Cancellation): Promise<void> {
  const onProgress = (step: Progress): void => report.onProgress(step);
  try {
    report.onDigest(path, await pool.request('hash', path, { signal, onProgress }));
  } catch (error) {
    if (!signal.isRequested()) report.onError(path, error);
  }
}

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

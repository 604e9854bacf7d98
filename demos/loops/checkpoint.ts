// A daily import of a feed's new rows is killed half way. Started again, it goes on from its checkpoint.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { delay, fileStore, PeriodicLoop, type Run } from 'loopwire';

const ROWS = 10;

async function importRows(_: PeriodicLoop, run: Run<number>): Promise<boolean> {
  // The checkpoint outlives the slot, so tomorrow's run takes only newer rows. For work that starts afresh, use steps.
  const done = run.checkpoint ?? 0;
  console.log(`process ${process.pid} begins after row ${done}`);
  for (let row = done + 1; row <= ROWS; row++) {
    await delay('50ms', { signal: run.cancellation });
    await run.save(row);
    console.log(`imported row ${row}`);
    process.send?.(row);
  }
  // Returning true ends the loop, so that the demo does not wait for tomorrow.
  return true;
}

async function runJob(directory: string): Promise<void> {
  const job = new PeriodicLoop(importRows, 'import', '24h', { store: fileStore(directory) });
  job.start();
  await job.join();
}

async function crashAndRecover(): Promise<void> {
  const directory = await mkdtemp(join(tmpdir(), 'loopwire-'));
  try {
    const child = fork(fileURLToPath(import.meta.url), ['--job', directory]);
    child.on('message', (row) => row === ROWS / 2 && child.kill('SIGKILL'));
    await once(child, 'exit');
    console.log(`process ${child.pid} ended with ${child.signalCode ?? child.exitCode}`);
    if (child.signalCode) await runJob(directory);
  } finally {
    await rm(directory, { recursive: true });
  }
}

const [flag, directory] = process.argv.slice(2);
await (flag === '--job' && directory ? runJob(directory) : crashAndRecover());

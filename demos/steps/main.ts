// Kills job.ts in the middle of its upload, and starts it again. It exports nothing twice, and goes on with that part.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';

const JOB = fileURLToPath(new URL('job.js', import.meta.url));

async function runJob(directory: string, fatalLine?: string): Promise<void> {
  const child = spawn(process.execPath, [JOB, directory], { stdio: ['ignore', 'pipe', 'inherit'] });
  createInterface(child.stdout).on('line', (line) => {
    console.log(line);
    if (line === fatalLine) child.kill('SIGKILL');
  });
  await once(child, 'close');
  console.log(`process ${child.pid} ended with ${child.signalCode ?? child.exitCode}`);
}

const directory = await mkdtemp(join(tmpdir(), 'loopwire-'));
try {
  await runJob(directory, 'uploading part 3');
  await runJob(directory);
} finally {
  await rm(directory, { recursive: true });
}

// Runs the countdown's server and client together in a temporary folder.
// Usage: node main.js [the time between ticks]
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const cwd = mkdtempSync(join(tmpdir(), 'countdown-'));
const sides = ['server.js', 'client.js'].map((file) =>
  fork(new URL(file, import.meta.url), process.argv.slice(2), { cwd }),
);
await Promise.all(
  sides.map(async (side) => {
    await once(side, 'exit');
    if (side.exitCode === 0) return;
    process.exitCode = 1;
    for (const other of sides) other.kill();
  }),
);
rmSync(cwd, { recursive: true });

// Runs job.ts in a child. When that spins past its timeout it is killed, and the next one goes on from the last step.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ChildLoop, LoopGroup, runUntilShutdown } from 'loopwire';

const cwd = mkdtempSync(join(tmpdir(), 'loopwire-child-'));
process.on('exit', () => rmSync(cwd, { recursive: true, force: true }));

const job = new ChildLoop(new URL('./job.js', import.meta.url), { cwd, grace: '1s' });
const app = new LoopGroup([job], { name: 'app', restart: true });
app.events$.subscribe((event) => {
  if (event.type === 'error') console.log(event.error instanceof Error ? event.error.message : event.error);
});

await runUntilShutdown(app);

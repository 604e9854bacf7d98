// Supervises two ordinary programs, which know nothing of loopwire. The client starts only when the server is ready,
// a crash of either is followed by a restart, and the client is stopped first.
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { LoopGroup, ProcessLoop, runUntilShutdown } from 'loopwire';

const socket = join(tmpdir(), `loopwire-programs-${process.pid}.sock`);
const argsOf = (file: string): string[] => [fileURLToPath(new URL(file, import.meta.url)), socket];

const server = new ProcessLoop(process.execPath, argsOf('server.js'), { name: 'server', ready: /listening/ });
const client = new ProcessLoop(process.execPath, argsOf('client.js'), {
  name: 'client',
  stopSignal: 'SIGINT',
});
const app = new LoopGroup([server, client], { restart: true });

app.events$.subscribe((event) => {
  if (event.type === 'error') console.log(event.error instanceof Error ? event.error.message : event.error);
  if (event.type === 'restart') console.log(`${event.loop.name} starts again in ${event.delay} ms`);
});
console.log('Kill either program to see it restarted. Ctrl-C stops both.');
console.log(`Stopped by ${await runUntilShutdown(app)}.`);

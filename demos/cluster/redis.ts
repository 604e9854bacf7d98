import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** Starts a Redis that listens only on a socket of its own and keeps nothing. Exits if none is installed. */
export async function startRedis(): Promise<{ path: string; stop(): Promise<unknown> }> {
  const directory = mkdtempSync(join(tmpdir(), 'loopwire-'));
  const path = join(directory, 'redis.sock');
  const server = spawn('redis-server', ['--port', '0', '--unixsocket', path, '--save', ''], {
    cwd: directory,
  });
  process.on('exit', () => {
    server.kill();
    rmSync(directory, { recursive: true, force: true });
  });
  await new Promise((resolve, reject) => {
    let log = '';
    server.stdout.on('data', (text) => /ready to accept/i.test((log += text)) && resolve(undefined));
    server.on('close', () => reject(new Error(`Redis did not start:\n${log}`)));
    server.on('error', (error) => {
      console.error(
        `This demo needs redis-server (${error.message}). On Debian: apt-get install redis-server`,
      );
      process.exit(1);
    });
  });
  return { path, stop: () => (server.kill(), once(server, 'close')) };
}

// A liveness socket shows, by listening, that its process is alive. The kernel closes it however the process ends,
// so, unlike a process id, it cannot be mistaken for a later process, a zombie or a process in another container.
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { mkdtemp, open, rm, symlink, writeFile } from 'node:fs/promises';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { codeOf } from './disk.js';

/** macOS's limit, the lowest. Node 20 cuts a longer socket path short without an error. */
const MAX_SOCKET_PATH = 103;

/** Listens on the file `name` in `directory`, and returns the function that stops. It keeps no process alive. */
export async function openLivenessSocket(directory: string, name: string): Promise<() => Promise<void>> {
  const server = createServer((socket) => socket.destroy()).unref();
  const closeSocket = () => new Promise<void>((resolve) => server.close(() => resolve()));
  try {
    // Without `exclusive`, a cluster worker's socket would belong to the primary.
    await withAddress(directory, name, (path) => once(server.listen({ path, exclusive: true }), 'listening'));
    // A named pipe is not in the directory, so a file stands for it.
    if (process.platform === 'win32') await writeFile(join(directory, name), '');
  } catch (error) {
    await closeSocket();
    throw error;
  }
  // Failing to accept a probe is harmless: the prober has connected, which is all that it asks.
  server.on('error', () => {});
  return closeSocket;
}

/** Whether the process that opened a liveness socket is alive, even if it is busy or suspended. */
export function isAlive(directory: string, name: string): Promise<boolean> {
  return withAddress(directory, name, async (path) => {
    const socket = connect(path);
    try {
      await once(socket, 'connect');
      return true;
    } catch (error) {
      const code = codeOf(error);
      if (code === 'ECONNREFUSED' || code === 'ENOENT' || code === 'ENOTSOCK') return false;
      // Its queue is full, or it was closing as we connected.
      if (code === 'EAGAIN' || code === 'ECONNRESET') return true;
      throw error;
    } finally {
      socket.destroy();
    }
  });
}

/** Calls `use` with a socket address for a file, however long the path of its directory. */
async function withAddress<T>(
  directory: string,
  name: string,
  use: (path: string) => Promise<T>,
): Promise<T> {
  if (process.platform === 'win32') return use(`\\\\.\\pipe\\loopwire-${name}`);
  const path = join(directory, name);
  if (Buffer.byteLength(path) <= MAX_SOCKET_PATH) return use(path);

  if (process.platform === 'linux' && existsSync('/proc/self/fd')) {
    const handle = await open(directory, 'r');
    return use(`/proc/self/fd/${handle.fd}/${name}`).finally(() => handle.close());
  }
  const shortcut = await mkdtemp('/tmp/loopwire-');
  try {
    await symlink(directory, join(shortcut, 'to'));
    return await use(join(shortcut, 'to', name));
  } finally {
    await rm(shortcut, { recursive: true });
  }
}

import { once } from 'node:events';
import { type AddressInfo, connect, createServer } from 'node:net';

/** A loopback relay to a Unix socket, whose connections can be cut in mid-frame, or go silent without closing. */
export async function cable(path) {
  const sockets = new Set<any>();
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect(path);
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from);
      from
        .on('error', () => {})
        .on('close', () => (sockets.delete(from), to.destroy()))
        .pipe(to);
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const cut = () => sockets.forEach((socket) => socket.destroy());
  return {
    port: (server.address() as AddressInfo).port,
    cut,
    silence: () => sockets.forEach((socket) => socket.unpipe().resume()),
    close: () => (cut(), once(server.close(), 'close')),
  };
}

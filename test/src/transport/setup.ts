import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { defer, pathOf } from '../../support/harness.js';
import { createPeer } from '../session/setup.js';

/** A peer that listens and echoes. `calls` collects the values that reached its handlers. */
export async function serve(address = 0, options = {}, peerOptions = {}) {
  const peer = createPeer(peerOptions);
  const calls = [];
  peer.onRequest('echo', (value) => (calls.push(value), value));
  peer.onMessage((value) => void calls.push(value));
  const listener = await peer.listen(address, options);
  return { peer, calls, listener, address: listener.address };
}

/** A client with no library, as `nc` is. `ended` resolves with all that it got, once the server has closed. */
export async function netcat(address) {
  const socket = address.startsWith('unix:')
    ? connect(pathOf(address))
    : connect(Number(new URL(address).port), '127.0.0.1');
  defer(() => socket.destroy());
  const client = {
    socket,
    text: '',
    ended: new Promise((done) => socket.on('close', () => done(client.text))),
  };
  socket.on('data', (chunk) => (client.text += chunk)).on('error', () => {});
  await once(socket, 'connect');
  return client;
}

/** A server with no library, on loopback. Gives its port. */
export async function plainServer(onSocket) {
  const server = createServer((socket) => {
    defer(() => socket.destroy());
    onSocket(socket.on('error', () => {}));
  });
  defer(() => server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return server.address().port;
}

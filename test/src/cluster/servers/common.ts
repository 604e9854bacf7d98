import { once } from 'node:events';
import { type AddressInfo, connect, createServer } from 'node:net';
import { defer } from '../../../support/harness.js';

/** A lock that is short, but outlasts the pauses of a loaded machine. */
export const TIMING = { lockDuration: '3s', stalledInterval: 200 };

/** Resolves once a server has logged that it is ready. */
export function logged(server, pattern) {
  return new Promise((resolve, reject) => {
    let log = '';
    for (const stream of [server.stdout, server.stderr])
      stream.on('data', (text) => pattern.test((log = log.slice(-4000) + text)) && resolve(undefined));
    server.on('error', reject).on('close', () => reject(new Error(`The server did not start:\n${log}`)));
  });
}

/** A loopback relay to a Unix socket, which fails as networks do. It ends with the test. */
export async function startRelay(path) {
  const pairs = new Set<any>();
  const relay = {
    port: 0,
    /** Where new connections go. */
    path,
    /** Whether new connections are closed at once. */
    isDown: false,
    /** Called with what a client sends. It can return true to keep that back, until `deliverLate()`. */
    intercept: (() => false) as (text: string) => unknown,
    /** How long what a client sends is on its way. */
    latencyMs: 0,
    cut: () => pairs.forEach(({ near, far }) => (near.destroy(), far.destroy())),
    /** The connections that exist now stay open, but carry nothing more in either direction. */
    silence: () => pairs.forEach((pair) => (pair.isSilent = true)),
    /** The connections that exist now still carry commands, but no answers. */
    dropAnswers: () => pairs.forEach((pair) => (pair.dropsAnswers = true)),
    /** Passes on what was intercepted, and resolves when the server has answered it. */
    deliverLate: () =>
      Promise.all(
        [...pairs].filter(({ kept }) => kept).map(({ far, kept }) => (far.write(kept), once(far, 'data'))),
      ),
  };
  const server = createServer({ noDelay: true, allowHalfOpen: true }, (near) => {
    if (relay.isDown) return void near.destroy();
    const far = connect(relay.path);
    const pair: any = { near, far };
    pairs.add(pair);
    near.on('data', (bytes) => {
      if (pair.kept || relay.intercept(bytes.toString()))
        pair.kept = Buffer.concat([pair.kept ?? Buffer.alloc(0), bytes]);
      else if (relay.latencyMs > 0) setTimeout(() => far.write(bytes), relay.latencyMs).unref();
      else if (!pair.isSilent) far.write(bytes);
    });
    far.on('data', (bytes) => pair.isSilent || pair.dropsAnswers || pair.kept || near.write(bytes));
    const end = () => pair.isSilent || pair.kept || (pairs.delete(pair), near.destroy(), far.destroy());
    for (const socket of [near, far]) socket.on('error', end).on('end', end).on('close', end);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  relay.port = (server.address() as AddressInfo).port;
  defer(() => (relay.cut(), once(server.close(), 'close')));
  return relay;
}

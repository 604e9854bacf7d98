import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { text } from 'node:stream/consumers';
import { ServerLoop } from 'loopwire';
import { started } from '../../loops/support.js';
import { assert, defer, suite } from '../../support/harness.js';

const test = suite("ServerLoop's stop");
const LOOPBACK = { host: '127.0.0.1', port: 0 };

const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

/** Connects five clients, of which the server accepts one in each turn. Each gives its answer or its error's code. */
const fiveCalls = (address) =>
  Promise.all(
    Array.from({ length: 5 }, () =>
      once(http.get({ ...address, agent: false }), 'response').then(
        ([response]) => text(response),
        (error) => error.code,
      ),
    ),
  );

test('the connections that are queued are served, even if this process stalls while it accepts them', async () => {
  const server = http.createServer((_, response) => response.end('ok'));
  const api = started(new ServerLoop(server, LOOPBACK));
  const address = await api.address();
  server.once('connection', () => (void api.stop(), setImmediate(() => setImmediate(block, 300))));
  assert.deepEqual(await fiveCalls(address), Array(5).fill('ok'));
  await api.join();
});

test('they are also served if the stop comes between two turns', async () => {
  const server = http.createServer((_, response) => response.end('ok'));
  const api = started(new ServerLoop(server, LOOPBACK));
  const address = await api.address();
  server.once('connection', () => setImmediate(() => void api.stop()));
  assert.deepEqual(await fiveCalls(address), Array(5).fill('ok'));
  await api.join();
});

test('clients that keep connecting do not keep the port open', async () => {
  const server = http.createServer();
  const api = started(new ServerLoop(server, { ...LOOPBACK, backlog: 8 }, { grace: '1h' }));
  const address = await api.address();
  const connect = () => {
    const socket = net.connect(address).on('error', () => {});
    defer(() => socket.destroy());
    if (server.listening) setImmediate(connect);
  };
  connect();
  await once(server, 'connection');
  await api.stop();
  assert.equal(server.listening, false);
});

test('a client is told to close even if the handler sets its own Connection header, as a proxy does', async () => {
  const answers = [
    (response) => response.setHeader('connection', 'keep-alive').setHeader('x-own', 'kept'),
    (response) => response.writeHead(200, { Connection: 'keep-alive', 'X-Own': 'kept' }),
    (response) => response.writeHead(200, ['Connection', 'keep-alive', 'X-Own', 'kept']),
  ];
  for (const answer of answers) {
    const server = http.createServer();
    const api = started(new ServerLoop(server, LOOPBACK));
    const agent = new http.Agent({ keepAlive: true });
    defer(() => agent.destroy());
    const answered = once(http.get({ ...(await api.address()), agent }), 'response');
    const [, response] = await once(server, 'request');
    const stopped = api.stop();
    setImmediate(() => answer(response).end());
    const { headers } = (await answered)[0].resume();
    assert.deepEqual([headers.connection, headers['x-own']], ['close', 'kept']);
    await stopped;
  }
});

test.run();

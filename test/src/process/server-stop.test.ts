import { once } from 'node:events';
import { linkSync, readFileSync, writeFileSync } from 'node:fs';
import http from 'node:http';
import http2 from 'node:http2';
import net from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { ServerLoop } from 'loopwire';
import { started, virtualClock } from '../../loops/support.js';
import { assert, defer, suite, tempDir, until } from '../../support/harness.js';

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

/** A server whose grace never ends, and a client that sends what it is told to. */
async function rawClient(server) {
  const api = started(new ServerLoop(server, LOOPBACK, { clock: virtualClock() }));
  const client = net.connect({ ...(await api.address()), allowHalfOpen: true }).on('error', () => {});
  defer(() => client.destroy());
  const [accepted] = await once(server, 'connection');
  const send = (data) => (client.write(data), until(() => accepted.bytesRead === client.bytesWritten));
  return { api, client, send };
}
const put = (path, headers = 'Content-Length: 0') =>
  `PUT ${path} HTTP/1.1\r\nHost: here\r\n${headers}\r\n\r\n`;

test('an answer keeps its repeated headers and its status message', async () => {
  const cookies = [
    ['Set-Cookie', 'a=1'],
    ['Set-Cookie', 'b=2'],
  ];
  for (const headers of [cookies, cookies.flat(), { 'Set-Cookie': ['a=1', 'b=2'] }]) {
    const server = http.createServer();
    const { api, client } = await rawClient(server);
    client.write(put('/'));
    const [, response] = await once(server, 'request');
    const stopped = api.stop();
    setImmediate(() => response.writeHead(200, 'Fine', headers as any).end());
    assert.match(
      await text(client),
      /^HTTP\/1.1 200 Fine\r\nSet-Cookie: a=1\r\nSet-Cookie: b=2\r\nConnection: close/,
    );
    await stopped;
  }
});

test('pipelined requests are answered if they came before the stop, and otherwise never reach the application', async () => {
  const responses = [];
  const server = http.createServer((_, response) => responses.push(response));
  server.on('checkContinue', (request, response) => server.emit('request', request, response));
  const { api, client, send } = await rawClient(server);
  await send(put('/1') + put('/2'));
  const stopped = api.stop();
  await until(() => !server.listening);
  await send(put('/3') + put('/4', 'Expect: 100-continue\r\nContent-Length: 0'));
  for (const response of responses) response.end(`did ${response.req.url}`);
  assert.deepEqual((await text(client)).match(/did \/\d|close/g), ['did /1', 'close', 'did /2']);
  assert.equal(responses.length, 2);
  await stopped;
});

const UPLOAD = put('/', 'Content-Length: 1000000') + 'some';
for (const [leftover, listener, first, then] of [
  ['a stray line break', (_, response) => response.end(), put('/'), '\r\n'],
  ["Node's own answer of 417", () => {}, put('/', 'Expect: more'), ''],
  [
    'an upload that was refused and paused',
    (request, response) => request.on('data', () => (request.pause(), response.writeHead(413).end())),
    UPLOAD,
    '',
  ],
  [
    'an upload that was answered and has no reader',
    (request, response) => request.once('data', () => (request.pause(), response.end())),
    UPLOAD,
    '',
  ],
] as any) {
  test(`${leftover} does not hold up a stop`, async () => {
    const { api, client, send } = await rawClient(http.createServer(listener));
    client.write(first);
    await once(client, 'data');
    await send(then);
    await api.stop();
    assert.equal(api.status().lastError, undefined);
  });
}

test('an upload that is read after its answer is let finish', async () => {
  let upload;
  const server = http.createServer((request, response) => {
    upload = text(request);
    response.writeHead(202).end();
  });
  const { api, client, send } = await rawClient(server);
  await send(put('/', 'Content-Length: 8') + 'some');
  const silent = net.connect(await api.address()).resume();
  await once(server, 'connection');
  const stopped = api.stop();
  await once(silent, 'close');
  client.write('more');
  assert.equal(await upload, 'somemore');
  await stopped;
});

test('a client of HTTP/2 that has vanished does not hold up a stop', async () => {
  const server = http2.createServer();
  const { api, send } = await rawClient(server);
  const emptySettings = '\0\0\0\x04\0\0\0\0\0';
  await send(`PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n${emptySettings}`);
  await api.stop();
  assert.equal(api.status().lastError, undefined);
});

test('requests of HTTP/2 that are on their way at the stop are answered', async () => {
  const server = http2.createServer((_, response) => response.end('ok'));
  const api = started(new ServerLoop(server, LOOPBACK));
  const session = http2.connect(`http://127.0.0.1:${(await api.address()).port}`);
  defer(() => session.destroy());
  await text(session.request());
  const calls = Array.from({ length: 20 }, () => text(session.request()).catch((error) => error.message));
  await api.stop();
  assert.deepEqual(await Promise.all(calls), Array(20).fill('ok'));
});

test("a socket file that a dead server has left is replaced, but not a live server's or another file", async () => {
  const [live, stale, file] = ['live', 'stale', 'file'].map((name) => join(tempDir(), name));
  const listen = (path) => started(new ServerLoop(net.createServer(), { path }));
  const first = listen(live);
  await first.address();
  writeFileSync(file, 'kept');
  for (const path of [live, file])
    await assert.rejects(listen(path).address(), { code: 'ERR_ADDRESS_IN_USE' });
  // A second name for the socket outlasts its server, as the first does after a kill.
  linkSync(live, stale);
  await first.stop();
  assert.deepEqual([await listen(stale).address(), readFileSync(file, 'utf8')], [stale, 'kept']);
});

test.run();

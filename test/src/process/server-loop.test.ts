import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import net from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setImmediate as turn } from 'node:timers/promises';
import express from 'express';
import Fastify from 'fastify';
import { LoopGroup, ResourceLoop, ServerLoop, whenReady } from 'loopwire';
import { WebSocket, WebSocketServer } from 'ws';
import { collect, started, track, virtualClock } from '../../loops/support.js';
import { assert, defer, rejection, suite, tempDir, until } from '../../support/harness.js';
import { selfSigned } from '../transport/certificates.js';

const test = suite('ServerLoop');
const LOOPBACK = { host: '127.0.0.1', port: 0 };
const tls = selfSigned('localhost');

function signal() {
  let resolve;
  return Object.assign(new Promise((given) => (resolve = given)), { resolve });
}

/** A client with one kept connection. `get` gives the body and what the server said about the connection. */
const http1Client = (module) => (address) => {
  const agent = new module.Agent({ keepAlive: true, ca: tls.cert });
  return async (path) => {
    const [response] = await once(module.get({ ...address, agent, path }), 'response');
    const { socket } = response;
    const closed = new Promise((resolve) => socket.on('close', resolve));
    // Node frees a TLS socket in the turn after its close.
    defer(() => (agent.destroy(), closed.then(() => turn())));
    return { body: await text(response), isToldToClose: response.headers.connection === 'close' };
  };
};

const http2Client = (scheme) => (address) => {
  const session = http2.connect(`${scheme}://${address.host}:${address.port}`, { ca: tls.cert });
  let isToldToClose = false;
  session.on('goaway', () => (isToldToClose = true));
  defer(() => session.destroy());
  return async (path) => ({ body: await text(session.request({ ':path': path })), isToldToClose });
};

const listener = (answer) => async (request, response) => response.end(await answer(request.url));
const kinds = {
  'node:http': [(answer) => http.createServer(listener(answer)), http1Client(http)],
  'node:https': [(answer) => https.createServer(tls, listener(answer)), http1Client(https)],
  'http2 streams': [
    (answer) =>
      http2
        .createServer()
        .on('stream', async (stream, headers) => stream.end(await answer(headers[':path']))),
    http2Client('http'),
  ],
  'secure http2': [(answer) => http2.createSecureServer(tls, listener(answer)), http2Client('https')],
  'http2 with an HTTP/1 client': [
    (answer) => http2.createSecureServer({ ...tls, allowHTTP1: true }, listener(answer)),
    http1Client(https),
  ],
  Express: [(answer) => http.createServer(express().use(listener(answer))), http1Client(http)],
  Fastify: [
    async (answer) => {
      const app = Fastify().get('/*', (request) => answer(request.url));
      await app.ready();
      return app.server;
    },
    http1Client(http),
  ],
};

for (const [kind, [createServer, createClient]] of Object.entries<any>(kinds)) {
  test(`${kind}: a request in flight is answered from an open database, and idle connections hold nothing up`, async () => {
    // Time stands still, so the grace never ends.
    const clock = virtualClock();
    const [arrived, released] = [signal(), signal()];
    const db = new ResourceLoop(() => 'row', { clock });
    const answer = async (path) => (path === '/slow' && (arrived.resolve(), await released), db.value);
    const api = new ServerLoop(() => createServer(answer), LOOPBACK, { clock });
    const app = started(new LoopGroup([db, api], { clock }));
    const address = await api.address();
    const silent = net.connect(address).resume();
    await once(silent, 'connect');
    assert.deepEqual(await createClient(address)('/'), { body: 'row', isToldToClose: false });
    const slow = createClient(address)('/slow');
    await arrived;

    const stopped = track(app.stop());
    await once(silent, 'close');
    assert.equal((await once(net.connect(address), 'error'))[0].code, 'ECONNREFUSED');
    assert.equal(stopped.state, 'pending');
    released.resolve();
    assert.deepEqual(await slow, { body: 'row', isToldToClose: true });
    await app.join();
  });
}

test('a WebSocket, an event stream, an http2 stream and a plain socket end at the deadline', async () => {
  const clock = virtualClock();
  const web = http.createServer((_, response) => response.write('data: hello\n\n'));
  new WebSocketServer({ server: web }).on('connection', (socket) =>
    socket.on('message', () => socket.send('here')),
  );
  const h2 = http2.createServer((_, response) => response.write('hello'));
  const plain = net.createServer((socket) => socket.write('hello'));
  const loops = [web, h2, plain].map((server) => started(new ServerLoop(server, LOOPBACK, { clock })));
  const [a, b, c] = await Promise.all(loops.map((loop) => loop.address()));
  const socket = new WebSocket(`ws://127.0.0.1:${a.port}`);
  await once(socket, 'open');
  const [events] = await once(http.get(a), 'response');
  const stream = http2
    .connect(`http://127.0.0.1:${b.port}`)
    .on('error', () => {})
    .request();
  const raw = net.connect(c);
  await Promise.all([stream, raw].map((end) => once(end, 'data')));
  const closes = [socket, events.resume(), stream, raw].map((end) => {
    return new Promise((resolve) => end.on('error', () => {}).on('close', resolve));
  });
  const silent = net.connect(a).resume();
  await once(web, 'connection');

  const stopped = Promise.all(loops.map((loop) => loop.stop()));
  const any = track(Promise.race(closes));
  await once(silent, 'close');
  await clock.advance(4999);
  socket.send('there?');
  await once(socket, 'message');
  assert.equal(any.state, 'pending');
  await clock.advance(1);
  await Promise.all([stopped, ...closes]);
});

test('an answer that is half sent, and a request that is half received, are finished', async () => {
  const clock = virtualClock();
  const big = Buffer.alloc(16 * 2 ** 20, 'x');
  const server = http.createServer((request, response) =>
    response.end(request.url === '/big' ? big : 'small'),
  );
  const api = started(new ServerLoop(server, LOOPBACK, { clock }));
  const address = await api.address();
  const agent = new http.Agent({ keepAlive: true });
  const [download] = await once(http.get({ ...address, agent, path: '/big' }), 'response');
  const half = net.connect(address);
  half.write('GET / HTTP/1.1\r\nHo');
  const [accepted] = await once(server, 'connection');
  await until(() => accepted.bytesRead > 0);
  const silent = net.connect(address).resume();
  await once(server, 'connection');

  const stopped = api.stop();
  await once(silent, 'close');
  half.write('st: here\r\n\r\n');
  assert.match(await text(half), /^HTTP\/1.1 200 [^]*Connection: close[^]*small$/);
  assert.equal((await text(download)).length, big.length);
  await stopped;
});

for (const kind of ['node:http', 'node:https', 'http2 streams']) {
  test(`${kind}: connections that wait to be accepted at the stop are served`, async () => {
    const [createServer, createClient] = kinds[kind];
    const server = createServer(() => 'ok');
    const api = started(new ServerLoop(server, LOOPBACK, { grace: '1m' }));
    const address = await api.address();
    server.once('connection', () => void api.stop());
    const calls = Array.from({ length: 5 }, () => createClient(address)('/').catch((error) => error));
    for (const { body, message } of await Promise.all(calls)) assert.equal(body, 'ok', message);
    await api.join();
  });
}

test('a port in use fails the start and is named, and under restart it is waited for', async () => {
  const clock = virtualClock();
  const first = started(new ServerLoop(net.createServer(), LOOPBACK, { clock }));
  const address = await first.address();
  const second = new ServerLoop(http.createServer(), address, { clock, name: 'api' });
  const error = await rejection(started(second).address());
  assert.deepEqual([error.code, error.cause.code], ['ERR_ADDRESS_IN_USE', 'EADDRINUSE']);
  assert.match(error.message, new RegExp(`"api" cannot listen on port ${address.port}`));

  const group = new LoopGroup([second], { clock, restart: true });
  const events = collect(group.events$);
  started(group);
  await until(() => events.some((event) => event.type === 'restart'));
  await first.stop();
  await clock.advance(100);
  assert.deepEqual(await second.address(), address);
});

test('one server can be started again, also after a stop at any point of its start', async () => {
  const server = http.createServer((_, response) => response.end('ok'));
  const listeners = () => server.eventNames().map((name) => [name, server.listenerCount(name)]);
  const before = listeners();
  const api = new ServerLoop(server, { host: 'localhost', port: 0 });
  for (let ticks = 0; ticks < 8; ticks++) {
    api.start();
    for (let tick = 0; tick < ticks; tick++) await null;
    await api.stop();
    assert.deepEqual([api.state, server.listening], ['stopped', false]);
  }
  api.start();
  assert.equal(
    await text((await once(http.get({ ...(await api.address()), agent: false }), 'response'))[0]),
    'ok',
  );
  server.close();
  await api.join();
  assert.deepEqual(listeners(), before);
});

test('a Unix socket gives its path, and a factory that never ends times out', async () => {
  const path = join(tempDir(), 'api.sock');
  assert.equal(await started(new ServerLoop(net.createServer(), { path })).address(), path);
  const hung = started(new ServerLoop(() => new Promise(() => {}), LOOPBACK, { startTimeout: 1 }));
  await assert.rejects(whenReady(hung), { code: 'ERR_TIMEOUT' });
});

test('what is not a server or a place to listen is refused', async () => {
  assert.throws(() => new ServerLoop(express(), LOOPBACK), /For Express use http.createServer\(app\)/);
  assert.throws(() => new ServerLoop((_, response) => response.end(), LOOPBACK), /not a request handler/);
  assert.throws(() => new ServerLoop(net.createServer(), 8080), /as in \{ port: 8080 \}, not 8080/);
  assert.throws(() => new ServerLoop(net.createServer(), LOOPBACK, { port: 1 }), /no option "port"/);
  await assert.rejects(new ServerLoop(net.createServer(), LOOPBACK).address(), { code: 'ERR_NOT_RUNNING' });
  await assert.rejects(started(new ServerLoop(() => {}, LOOPBACK)).address(), /not undefined/);
  await assert.rejects(started(new ServerLoop(net.createServer(), { port: 70_000 })).address(), {
    code: 'ERR_LISTEN',
    message: /port 70000/,
  });
});

test.run();

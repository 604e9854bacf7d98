import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import net from 'node:net';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { setImmediate as turn } from 'node:timers/promises';
import { LoopGroup, ResourceLoop, ServerLoop } from 'loopwire';
import { WebSocket, WebSocketServer } from 'ws';
import { collect, errorsIn, printed, service, started, track, virtualClock } from '../../loops/support.js';
import { assert, defer, suite, until } from '../../support/harness.js';
import { selfSigned } from '../transport/certificates.js';

const test = suite("ServerLoop's streamGrace");
const LOOPBACK = { host: '127.0.0.1', port: 0 };
const EVENTS = { 'Content-Type': 'text/event-stream; charset=utf-8' };
const tls = selfSigned('localhost');

/** A server after a database, on a clock that stands still. */
async function serve(server, options = {}) {
  const clock = virtualClock();
  const closedAt = [];
  const db = new ResourceLoop(() => 'db', { clock, close: () => closedAt.push(clock.monotonic()) });
  const api = new ServerLoop(server, LOOPBACK, { clock, name: 'api', ...options });
  const app = new LoopGroup([db, api], { clock, name: 'app' });
  const events = collect(app.events$);
  started(app);
  return { clock, api, app, closedAt, address: await api.address(), errors: () => errorsIn(events) };
}

/** Resolves when a stop has had the time to close all that it takes for idle. */
async function idleClosed(server, address, stop) {
  const silent = net.connect(address).resume();
  await once(server, 'connection');
  const stopped = track(stop());
  await once(silent, 'close');
  await turn();
  return stopped;
}

const http1Call = (module) => (address, path) => {
  const request = module.get({ ...address, path, agent: false, ca: tls.cert }).on('error', () => {});
  const body = new Promise((resolve) => request.on('response', resolve).on('close', resolve)).then(text);
  return { body: body.catch(() => 'cut'), leave: () => request.destroy() };
};

function http2Call(address, path) {
  const session = http2.connect(`http://${address.host}:${address.port}`).on('error', () => {});
  defer(() => session.destroy());
  const stream = session.request({ ':path': path });
  return { body: text(stream).catch(() => 'cut'), leave: () => session.destroy() };
}

const writeHead = (response, headers) => response.writeHead(200, headers);
/** How to make the server and call it, the event and the argument that give an answer, and how to begin that. */
const kinds = {
  http: [() => http.createServer(), http1Call(http), 'request', 1, writeHead],
  https: [() => https.createServer(tls), http1Call(https), 'request', 1, writeHead],
  http2: [() => http2.createServer(), http2Call, 'request', 1, writeHead],
  'http2 streams': [() => http2.createServer(), http2Call, 'stream', 0, (stream, all) => stream.respond(all)],
};

for (const [kind, [createServer, call, event, position, begin]] of Object.entries<any>(kinds)) {
  const open = async (server, address, path = '/') => {
    const client = call(address, path);
    return { ...client, answer: (await once(server, event))[position] };
  };

  test(`${kind}: an event stream is ended cleanly after half of the grace, and a request keeps all of it`, async () => {
    const server = createServer();
    const { clock, app, address, closedAt, errors } = await serve(server);
    const [stream, slow] = [await open(server, address), await open(server, address)];
    begin(stream.answer, EVENTS);
    stream.answer.write('data: 1\n\n');
    const stopped = app.stop();
    await clock.advance(2499);
    stream.answer.write('data: 2\n\n');
    await clock.advance(1);
    assert.equal(await stream.body, 'data: 1\n\ndata: 2\n\n');
    stream.answer.write('data: too late, but harmless\n\n');
    await clock.advance(2499);
    slow.answer.end('slow');
    await stopped;
    assert.deepEqual([await slow.body, closedAt, errors()], ['slow', [4999], []]);
  });

  test(`${kind}: a handler whose client has left is waited for until it ends, or for the streamGrace`, async () => {
    for (const isEnded of [true, false]) {
      const server = createServer();
      const { clock, app, address, closedAt, errors } = await serve(server, { streamGrace: '1s' });
      const { answer, leave } = await open(server, address);
      leave();
      await once(answer, 'close');
      const stopped = await idleClosed(server, address, () => app.stop());
      await clock.advance(999);
      assert.equal(stopped.state, 'pending');
      if (isEnded) answer.end();
      else await clock.advance(1);
      await app.join();
      assert.deepEqual([closedAt, errors()], [[isEnded ? 999 : 1000], []]);
    }
  });

  test(`${kind}: at the end of the grace an event stream is still ended cleanly, and cut requests are reported once`, async () => {
    const server = createServer();
    const { clock, api, address, errors } = await serve(server);
    const stream = await open(server, address);
    await open(server, address, '/report?token=secret');
    await open(server, address, '/export');
    begin(stream.answer, EVENTS);
    stream.answer.write('data: 1\n\n');
    const stopped = api.stop();
    await clock.advance(4999);
    assert.equal(stream.answer.writableEnded, false);
    await clock.advance(1);
    await stopped;
    assert.equal(await stream.body, 'data: 1\n\n');
    assert.deepEqual(
      errors().map(({ code, message }) => [code, message]),
      [
        [
          'ERR_TIMEOUT',
          'The server "app/api" cut off 2 requests when the grace ended: "GET /report", "GET /export".',
        ],
      ],
    );
  });
}

test('an event stream is known however its header is given, and one that is not read is destroyed', async () => {
  const server = http.createServer();
  const { clock, app, address, errors } = await serve(server);
  const beginnings = [
    (response) => response.setHeader('content-type', 'text/event-stream').flushHeaders(),
    (response) => response.writeHead(200, 'OK', ['CONTENT-TYPE', 'text/event-stream']),
    (response) => response.writeHead(200, [['Content-Type', 'text/event-stream']]),
    (response) => response.writeHead(200, EVENTS).write(Buffer.alloc(32 * 2 ** 20)),
  ];
  for (const begin of beginnings) {
    const socket = net.connect(address).on('error', () => {});
    defer(() => socket.destroy());
    socket.write('GET / HTTP/1.1\r\nHost: here\r\n\r\n');
    begin((await once(server, 'request'))[1]);
  }
  await Promise.all([app.stop(), clock.advance(2500)]);
  assert.deepEqual(errors(), []);
});

test('an upgraded connection gets what was sent, and is closed after the streamGrace', async () => {
  const server = http.createServer();
  const { clock, app, address, closedAt } = await serve(server, { streamGrace: '4s' });
  const sockets = new WebSocketServer({ server });
  const client = new WebSocket(`ws://127.0.0.1:${address.port}`);
  const [[accepted]] = await Promise.all([once(sockets, 'connection'), once(client, 'open')]);
  await idleClosed(server, address, () => app.stop());
  await clock.advance(3999);
  const [last, closed] = [once(client, 'message'), once(client, 'close')];
  accepted.send('last words');
  await Promise.all([clock.advance(1), closed, app.join()]);
  assert.deepEqual([String(await last), closedAt], ['last words,false', [4000]]);
});

test('the connections of a plain server have a streamGrace only if it is given', async () => {
  for (const [streamGrace, expected] of [
    [undefined, 5000],
    ['1s', 1000],
  ] as const) {
    const server = net.createServer();
    const { clock, app, address } = await serve(server, { streamGrace });
    net.connect(address).resume();
    const [accepted] = await once(server, 'connection');
    const stopped = app.stop();
    await clock.advance(expected - 1);
    assert.equal(accepted.writable, true);
    await Promise.all([stopped, clock.advance(1)]);
  }
  assert.throws(
    () => new ServerLoop(net.createServer(), LOOPBACK, { streamGrace: -1 }),
    /streamGrace cannot be/,
  );
});

test('a stop does not wait for answers that nobody ends: streams, pipes, and those that were left long ago', async () => {
  const server = http.createServer();
  const { clock, app, address } = await serve(server);
  const beginnings = [
    () => {},
    (response) => response.writeHead(200, EVENTS).flushHeaders(),
    (response) => new Readable({ read() {} }).pipe(response),
  ];
  for (const begin of beginnings) {
    const { leave } = http1Call(http)(address, '/');
    const [, response] = await once(server, 'request');
    begin(response);
    leave();
    await once(response, 'close');
    if (begin === beginnings[0]) await clock.advance('1m');
  }
  await app.stop();
});

test('a cut request is printed with the member that used the grace, but an endless answer is only an event', async () => {
  for (const isEndless of [false, true]) {
    const [clock, lines] = [virtualClock(), printed()];
    const server = http.createServer((_, response) => isEndless && response.write('and so on'));
    const api = new ServerLoop(server, LOOPBACK, { clock, name: 'api' });
    const app = started(new LoopGroup([api, service('job', clock, [], 4000)], { clock, name: 'app' }));
    const { body } = http1Call(http)(await api.address(), '/');
    await once(server, 'request');
    await Promise.all([app.stop(), clock.advance(5000)]);
    await until(() => api.status().lastError);
    assert.match(api.status().lastError.message, /1 request .*"GET \/"\. The loop "app\/job" used 4 s of/);
    assert.deepEqual([await body, lines.length], ['cut', isEndless ? 0 : 1]);
  }
});

test("a stream's clean-up has the async context of the server's start, whoever ends it", async () => {
  const storage = new AsyncLocalStorage();
  const server = http.createServer();
  const { clock, app, address } = await storage.run('start', () => serve(server));
  http1Call(http)(address, '/');
  const [, response] = await once(server, 'request');
  response.writeHead(200, EVENTS);
  const seen = new Promise((resolve) => response.on('close', () => resolve(storage.getStore())));
  await storage.run('other', () => Promise.all([app.stop(), clock.advance(2500)]));
  assert.equal(await seen, 'start');
});

test.run();

import { once } from 'node:events';
import { createServer } from 'node:http';
import { defineService, RetryLater, RpcClient, RpcRegistry } from 'loopwire';
import { VirtualClock } from 'loopwire/testing';
import * as rx from 'rxjs';
import { assert, defer, rejection, suite, until } from '../../support/harness.js';
import { range, startedPool } from '../pool/setup.js';
import { collect } from '../transport/conformance-streams.js';
import { connect, gate, settled } from './setup.js';

const test = suite('Observables, iterators and idle sources as streams');
const SOURCES = [new URL('fixtures/sources.js', import.meta.url)];
const Feed = defineService<any>('Feed', ['items', 'gather'], { streams: ['items'] });

function proxyOf({ client, server }, methods) {
  new RpcRegistry().registerRemoteObject(Feed, { items() {}, gather: collect, ...methods }).serve(server);
  return new RpcClient(client).createProxy(Feed) as any;
}

/** The items that come, followed by the error's code or message. */
async function outcomeOf(stream) {
  const items = [];
  try {
    for await (const item of stream) items.push(item);
  } catch (error) {
    items.push(error.code?.startsWith('ERR_STREAM') ? error.code : error.message);
  }
  return items;
}

const kinds = {
  Observable: () => rx.range(0, 3000),
  'interop Observable': () => ({ '@@observable': () => rx.range(0, 3000) }),
  iterator: () => new Set(range(3000)).values(),
  *generator() {
    for (const n of range(3000)) yield n % 2 ? n : Promise.resolve(n);
  },
};
for (const [kind, make] of Object.entries(kinds)) {
  test(`this is a stream and an upload, on a session and through a proxy: ${kind}`, async () => {
    const pair = connect();
    pair.server.onRequest('items', async () => make());
    pair.server.onRequest('gather', (items) => collect(items));
    const proxy = proxyOf(pair, { items: make });
    assert.deepEqual(await collect(pair.client.stream('items')), range(3000));
    assert.deepEqual(await collect(proxy.items()), range(3000));
    assert.deepEqual(await pair.client.request('gather', make()), range(3000));
    assert.deepEqual(await proxy.gather(make()), range(3000));
    assert.equal((await rejection(pair.client.request('items'))).code, 'ERR_STREAM_REPLY');
  });
}

test('arrays and strings stay plain values', async () => {
  const { client, server } = connect();
  server.onRequest('echo', (value) => value);
  for (const value of [[1, 2], 'ab']) assert.deepEqual(await collect(client.stream('echo', value)), [value]);
});

test("a generator keeps to its consumer's pace, and runs its finally when that leaves", async () => {
  const { client, server } = connect();
  let [made, isClosed] = [0, false];
  server.onRequest('count', function* () {
    try {
      for (;;) yield made++;
    } finally {
      isClosed = true;
    }
  });
  for await (const _ of client.stream('count')) if (await settled().then(() => true)) break;
  await until(() => isClosed);
  assert.ok(made <= 1025, String(made));
});

test("an Observable's error, or a value that cannot be encoded, follows the items before it", async () => {
  const { client, server } = connect();
  const failing = () =>
    rx.concat(
      rx.of(1),
      rx.throwError(() => new Error('no more')),
    );
  server.onRequest('failing', failing);
  server.onRequest('odd', () => rx.of(1, 2n, 3));
  server.onRequest('gather', (items) => collect(items));
  assert.deepEqual(await outcomeOf(client.stream('failing')), [1, 'no more']);
  assert.match((await outcomeOf(client.stream('odd'))).join(), /^1,Cannot encode .*BigInt$/);
  assert.equal((await rejection(client.request('gather', failing()))).message, 'no more');
});

test('an Observable that runs too far ahead is unsubscribed, and its stream says why after the items', async () => {
  const { client, server } = connect();
  const chunk = Buffer.alloc(2 ** 22);
  let emitted = 0;
  const endless = (value) => rx.range(0, Infinity).pipe(rx.map(() => (emitted++, value)));
  server.onRequest('large', () => endless(chunk));
  server.onRequest('small', () => endless(0));
  const large = await outcomeOf(client.stream('large'));
  assert.deepEqual([large.length, large.at(-1), emitted], [17, 'ERR_STREAM_OVERFLOW', 17]);
  emitted = 0;
  for await (const _ of client.stream('small')) break;
  assert.equal(emitted, 100_001);
});

test('a Subject that is uploaded loses nothing before the handler reads, even across a retry', async () => {
  const pair = connect();
  let tries = 0;
  const proxy = proxyOf(pair, {
    gather: (items) => (tries++ ? collect(items) : Promise.reject(new RetryLater('1s'))),
  });
  const subject = new rx.Subject();
  const gathered = proxy.gather(subject);
  subject.next(1);
  await pair.clock.advance('2s');
  subject.next(2);
  subject.complete();
  assert.deepEqual([await gathered, tries], [[1, 2], 2]);
});

test('an Observable is unsubscribed when its upload is not read, and never subscribed to if it is refused', async () => {
  const { client, server } = connect();
  const [subject, subscriptions] = [new rx.Subject(), []];
  server.onRequest('ignore', () => 'done');
  server.onRequest('items', () => new rx.Observable(() => void subscriptions.push(1)));
  await client.request('ignore', subject);
  await rejection(client.request('items'));
  assert.deepEqual([subject.observed, subscriptions], [false, []]);
});

test('from() takes a stream, passes on its error, and cancels an idle producer', async () => {
  const pair = connect();
  const subject = new rx.Subject();
  pair.server.onRequest('items', () => subject);
  const proxy = proxyOf(pair, { items: () => subject });
  for (const stream of [pair.client.stream('items'), proxy.items()]) {
    const subscription = rx.from(stream).subscribe();
    await until(() => subject.observed);
    subscription.unsubscribe();
    await until(() => !subject.observed);
  }
  pair.server.onRequest('three', () => rx.of(1, 2, 3));
  assert.deepEqual(
    await rx.lastValueFrom(rx.from(pair.client.stream('three')).pipe(rx.toArray())),
    [1, 2, 3],
  );
  assert.equal(
    (await rejection(rx.lastValueFrom(rx.from(pair.client.stream('none'))))).code,
    'ERR_UNHANDLED_REQUEST',
  );
});

test('the body of a fetch is read whole, and loses its connection when the consumer leaves', async () => {
  const left = gate();
  const origin = createServer((request, response) => {
    response.setHeader('connection', 'close').write('first');
    if (request.url === '/whole') response.end();
    else response.on('close', left.resolve);
  });
  defer(() => once(origin.close(), 'close'));
  defer(() => origin.closeAllConnections());
  await once(origin.listen(0, '127.0.0.1'), 'listening');
  const { client, server, far } = connect();
  server.onRequest(
    'get',
    async (path) => (await fetch(`http://127.0.0.1:${origin.address()['port']}${path}`)).body,
  );
  assert.equal((await collect(client.stream('get', '/whole'))).join(''), 'first');
  for await (const _ of client.stream('get', '/idle')) break;
  await left;
  assert.deepEqual(far.errors, []);
});

test('an idle web stream that is uploaded is cancelled when the call ends', async () => {
  const { client, server } = connect();
  const cancelled = gate();
  server.onRequest('first', async (items: any) => (await items.next()).value);
  const upload = new ReadableStream({
    start: (controller) => controller.enqueue(1),
    cancel: cancelled.resolve,
  });
  assert.equal(await client.request('first', upload), 1);
  await cancelled;
});

test('a source that does not end after its cancellation loses its place, and its late error is reported', async () => {
  const { client, server, clock, far } = connect({}, { limits: { concurrentRequests: 1 } });
  const wake = gate();
  server.onRequest('ping', () => 'pong');
  server.onRequest('idle', async function* () {
    yield 1;
    await wake;
    throw new Error('late');
  });
  for await (const _ of client.stream('idle')) break;
  const ping = client.request('ping');
  await clock.advance(500);
  assert.equal(await ping, 'pong');
  wake.resolve();
  await until(() => far.errors[0]?.message === 'late');
});

test("in a pool, leaving any idle source frees the worker's place and costs no worker", async () => {
  const pool = await startedPool({ concurrency: 1 }, SOURCES);
  const pid = await pool.request('pid');
  for (const name of ['observable', 'web', 'generator']) {
    assert.equal(await rx.firstValueFrom(rx.from(pool.stream(name))), 1);
    assert.equal(await pool.request('pid'), pid);
  }
  assert.deepEqual(pool.errors, []);
});

test('but a generator that hangs past the runTimeout keeps its place until its worker is replaced', async () => {
  const clock = new VirtualClock();
  const pool = await startedPool({ clock, runTimeout: '10s' }, SOURCES);
  const pid = await pool.request('pid');
  const stream = pool.stream('generator');
  await stream.next();
  const failure = rejection(stream.next());
  await clock.advance('10s');
  assert.match((await failure).message, /runTimeout/);
  // The worker's own clock is real, and it would have given the source up by now.
  await new Promise((resolve) => setTimeout(resolve, 700));
  const next = pool.request('pid');
  await clock.advance('1s');
  assert.notEqual(await next, pid);
});

test.run();

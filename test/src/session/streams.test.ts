import { AsyncLocalStorage } from 'node:async_hooks';
import { createReadStream } from 'node:fs';
import { PassThrough } from 'node:stream';
import { defineService, delay, Message, RetryLater, RpcClient, RpcRegistry, v8Serializer } from 'loopwire';
import { assert, rejection, suite } from '../../support/harness.js';
import { fixture, runNode } from '../../support/processes.js';
import { collect, count } from '../transport/conformance-streams.js';
import { connect, gate, rawSession, settled } from './setup.js';

const test = suite('streams');
const range = (length) => Array.from({ length }, (_, n) => n);
const idIn = (text) => /Interop-Rpc-Id: (.*)/.exec(text)[1];
const item = (id, body = '1') =>
  `Interop-Rpc-Class: loopwire.item\nLoopwire-Request: ${id}\nContent-Length: ${body.length}\n\n${body}\n`;

test('nothing is sent before the first next(), and calls of next() that overlap keep their order', async () => {
  const { session, written } = rawSession();
  const unread = session.stream('rows');
  await settled();
  await unread.return();
  assert.deepEqual([await unread.next(), written()], [{ done: true, value: undefined }, '']);
  assert.throws(() => session.stream('rows', 1, { timout: 1 } as any), /no option "timout"/);

  const { client, server } = connect();
  server.onRequest('rows', () => count(2));
  const rows = client.stream('rows');
  assert.deepEqual(
    (await Promise.all(range(4).map(() => rows.next()))).map(({ value }) => value),
    [0, 1, undefined, undefined],
  );
});

test('the timeout limits each wait for an item, and never runs while the consumer is the slow one', async () => {
  const { clock, client, server } = connect({ timeout: '1s' });
  server.onRequest('rows', async function* () {
    yield* count(2000);
    for (const ms of [900, 900, 1100]) yield await delay(ms, { clock });
  });
  const rows = client.stream('rows');
  await rows.next();
  await clock.advance('1m');
  const items = [];
  const failure = rejection(collect(rows, items));
  await clock.advance('3s');
  assert.deepEqual([items.length, (await failure).code], [2001, 'ERR_TIMEOUT']);
});

test("an upload's timeout stands still for a slow source, and restarts whenever the handler reads", async () => {
  const { clock, client, server } = connect({ timeout: '1s' });
  server.onRequest('sum', async (items: any, { cancellation }) => {
    let sum = 0;
    for await (const ms of items) await delay(ms, { clock, signal: cancellation }).then(() => (sum += ms));
    return sum;
  });
  async function* source(waits) {
    await delay('5s', { clock });
    yield* waits;
  }
  const [patient, hung] = [
    client.request('sum', source([900, 900, 900])),
    rejection(client.request('sum', source([1100]))),
  ];
  await clock.advance('10s');
  assert.deepEqual([await patient, (await hung).code], [2700, 'ERR_TIMEOUT']);
});

test('items and credits pass a pause, and a stream counts against concurrentRequests', async () => {
  const { near, far, client, server } = connect({}, { limits: { concurrentRequests: 1 } });
  server.onRequest('rows', () => count(3000));
  server.onRequest('other', () => 'answered');
  const rows = client.stream('rows');
  await rows.next();
  let answer;
  const other = client.request('other').then((value) => (answer = value));
  await settled();
  assert.equal(answer, undefined);
  for (const peer of [near, far]) peer.hold();
  assert.equal((await collect(rows)).length, 2999);
  await far.resume();
  assert.equal(await other, 'answered');
});

test('a stop waits for a stream, but not past its grace for one that was dropped', async () => {
  for (const side of ['near', 'far']) {
    const pair = connect();
    const ended = gate();
    pair.server.onRequest('rows', (to) => count(to ?? Infinity, to ? undefined : ended));
    const [read, dropped] = [pair.client.stream('rows', 3000), pair.client.stream('rows')];
    await Promise.all([read.next(), dropped.next()]);
    const stopped = pair[side].stop();
    assert.equal((await collect(read)).length, 2999);
    await pair.clock.advance('5s');
    await Promise.all([stopped, ended]);
    assert.equal((await rejection(collect(dropped))).code, 'ERR_SESSION_CLOSED');
  }
});

test("items use the session's serializer and compression, in both directions", async () => {
  const options = { serializer: v8Serializer, compress: 'gzip' };
  const { client, server } = connect(options, options);
  const values = [new Map([[1n, new Date(5)]]), undefined, 'x'.repeat(5000), Buffer.alloc(3 * 2 ** 20, 7)];
  server.onRequest('mirror', (items) => items);
  const source = (async function* () {
    yield* values;
  })();
  assert.deepEqual(await collect(client.stream('mirror', source)), values);
});

test('a sender that ignores its credit has its stream failed, in either direction', async () => {
  for (const [body, window] of [
    ['1', 1024],
    ['x'.repeat(2 ** 18), 4],
  ] as any) {
    const { session, input, written } = rawSession();
    const rows = session.stream('rows');
    const first = rows.next();
    await settled();
    input.write(item(idIn(written()), body).repeat(window + 50));
    await first;
    await settled();
    const items = [];
    assert.equal((await rejection(collect(rows, items))).code, 'ERR_STREAM_OVERRUN');
    assert.deepEqual([items.length, /loopwire\.cancel/.test(written())], [window - 1, true]);
  }
  const { session, input, written } = rawSession();
  const mayRead = gate();
  session.onRequest('upload', (items) => mayRead.then(() => collect(items)));
  await settled();
  input.write(
    `Interop-Rpc-Class: upload\nInterop-Rpc-Id: u\nContent-Encoding: loopwire-upload\n\n\n${item('u')}`,
  );
  await settled();
  mayRead.resolve();
  await settled();
  assert.match(written(), /ERR_STREAM_OVERRUN/);
});

test('a side without streams gives a clear result', async () => {
  const answer = async (call, reply) => {
    const { session, input, written } = rawSession();
    const result = call(session).catch((error) => error.code);
    await settled();
    const id = idIn(written());
    input.write(
      `${reply === 'cut' ? item(id) : ''}Interop-Rpc-Id: ${id}\n${reply === 'cut' ? '\n' : reply}\n`,
    );
    return result;
  };
  const json = (text) => `Content-Type: application/json\nContent-Length: ${text.length}\n\n${text}`;
  const download = (session) => collect(session.stream('rows'));
  assert.deepEqual(await answer(download, json('[1]')), [[1]]);
  assert.equal(await answer(download, json('{}')), 'ERR_NO_STREAMS');
  assert.equal(await answer(download, json(JSON.stringify(new PassThrough()))), 'ERR_NO_STREAMS');
  assert.equal(await answer(download, 'cut'), 'ERR_STREAM_CUT');
  for (const reply of [
    json('0'),
    'Interop-Error: the Content-Encoding "loopwire-upload" is not supported\n\n',
  ]) {
    const source = new PassThrough();
    assert.equal(await answer((session) => session.request('upload', source), reply), 'ERR_NO_STREAMS');
    assert.equal(source.destroyed, true);
  }
});

test('the end of the input fails an upload, and a producer that needs more credit', async () => {
  const { session, input, written } = rawSession();
  session.onRequest('upload', collect as any);
  session.onRequest('rows', () => count(3));
  await settled();
  input.write('Interop-Rpc-Class: upload\nInterop-Rpc-Id: u\nContent-Encoding: loopwire-upload\n\n\n');
  input.end('Interop-Rpc-Class: rows\nInterop-Rpc-Id: r\nLoopwire-Stream: 2 100\n\n\n');
  await session.closed;
  assert.deepEqual(
    [written().match(/loopwire\.item/g).length, written().match(/^Interop-Error: .*cut off/gm).length],
    [2, 2],
  );
});

test('Node streams are destroyed when they are left, and their errors reach the caller', async () => {
  const { client, server } = connect();
  const idle = new PassThrough();
  idle.write('first');
  server.onRequest('tail', () => idle);
  server.onRequest('upload', collect as any);
  for await (const chunk of client.stream('tail')) if (String(chunk) === 'first') break;
  await new Promise((resolve) => idle.on('close', resolve));
  assert.equal((await rejection(client.request('upload', createReadStream('/no/such/file')))).code, 'ENOENT');
  const bad = (async function* () {
    yield 1n;
  })();
  assert.equal((await rejection(client.request('upload', bad))).code, 'ERR_ENCODE');
});

test('a producer runs in the async context of its handler, and a source in that of its caller', async () => {
  const store = new AsyncLocalStorage();
  const { client, server } = connect();
  async function* stores(before: any = []) {
    yield* before;
    yield store.getStore();
  }
  store.run('handler', () => server.onRequest('mirror', stores));
  assert.deepEqual(await store.run('caller', () => collect(client.stream('mirror', stores()))), [
    'caller',
    'handler',
  ]);
});

test('a proxy streams the marked methods and uploads an argument, and repeats only what has not begun', async () => {
  const { client, server } = connect({ clock: undefined }, { clock: undefined });
  const Store = defineService<any>('Store', ['rows', 'put', 'unmarked'], { streams: ['rows'] });
  const tries = { rows: 0, put: 0 };
  new RpcRegistry()
    .registerRemoteObject(Store, {
      async *rows(to, isLate) {
        if (isLate) yield 'once';
        if (++tries.rows < 3 || isLate) throw new RetryLater();
        yield* count(to);
      },
      async put(name, items, isLate, last) {
        if (isLate) await items.next();
        if (++tries.put < 3 || isLate) throw new RetryLater();
        return [name, await collect(items), last];
      },
      unmarked: () => count(1),
    })
    .serve(server);
  const rpc = new RpcClient(client);
  const store: any = rpc.createProxy(Store);
  assert.deepEqual(await collect(store.rows(3)), range(3));
  assert.deepEqual(await store.put('a', count(3), undefined, 'z'), ['a', range(3), 'z']);
  const items = [];
  await rejection(collect(store.rows(3, true), items));
  assert.match((await rejection(store.put('a', count(3), true))).message, /has begun/);
  assert.deepEqual([items, tries], [['once'], { rows: 4, put: 4 }]);
  assert.match((await rejection(store.unmarked())).message, /streams option/);
  assert.match((await rejection(store.put(count(1), count(1)))).message, /Only one argument/);
  rpc.intercept((_, next) => next().catch(() => 'swallowed'));
  assert.equal((await rejection(collect(store.rows(3, true)))).code, 'ERR_STREAM_CUT');
  assert.throws(() => defineService<any>('A', ['a'], { streams: ['b'] }), /some of its methods/);
});

/** A proxy for a service with these methods, of which `rows` streams. */
function serve(methods) {
  const { client, server } = connect({ clock: undefined }, { clock: undefined });
  const Store = defineService<any>('Store', ['rows', 'put'], { streams: ['rows'] });
  new RpcRegistry().registerRemoteObject(Store, { rows() {}, put() {}, ...methods }).serve(server);
  const rpc = new RpcClient(client);
  return { rpc, store: rpc.createProxy(Store) as any };
}

test('an upload that its handler closed unread is not repeated as an empty one', async () => {
  let tries = 0;
  const { store } = serve({
    async put(items) {
      if (++tries > 1) return collect(items);
      await items.return();
      throw new RetryLater();
    },
  });
  assert.match((await rejection(store.put(count(3)))).message, /has begun/);
});

test('two tries of an interceptor never feed one stream', async () => {
  const { rpc, store } = serve({ rows: count });
  rpc.intercept((_, next) => Promise.all([next(), next()]));
  assert.match((await rejection(collect(store.rows(3)))).message, /has begun/);
});

test('neither a refused repeat nor the error of a source says that the call did not run', async () => {
  const { rpc, store } = serve({ rows: count, put: (items) => collect(items) });
  const { client: closed } = connect();
  await closed.close();
  assert.equal((await rejection(store.put(closed.stream('rows')))).code, 'ERR_SESSION_CLOSED');
  rpc.intercept((_, next) => next().then(() => next()));
  assert.equal((await rejection(collect(store.rows(3)))).code, 'ERR_STREAM_BEGUN');
});

test('a stream is not whole because an earlier try was', async () => {
  let tries = 0;
  const { rpc, store } = serve({
    async *rows() {
      if (++tries === 1) return;
      yield 1;
      throw new Error('broken');
    },
  });
  rpc.intercept((_, next) => next().then(() => next().catch(() => {})));
  assert.equal((await rejection(collect(store.rows()))).code, 'ERR_STREAM_CUT');
});

test('an interceptor that gives a stream up ends its producer', async () => {
  const [ended, impatient] = [gate(), gate()];
  const { rpc, store } = serve({ rows: () => count(Infinity, ended) });
  rpc.intercept((_, next) => Promise.race([next(), impatient]));
  const rows = store.rows();
  await rows.next();
  impatient.resolve();
  await ended;
  assert.equal((await rejection(collect(rows))).code, 'ERR_STREAM_CUT');
});

test('a relay of whole messages passes on a failure, and does not pass off lost items as a stream', async () => {
  const [front, back] = [connect(), connect()];
  front.server.onRequest(/./, (_, { message }) => back.client.call(message));
  back.server.onRequest('rows', () => count(3));
  back.server.onRequest('failure', () => new Message({ 'Interop-Error': 'broken' }));
  assert.match((await rejection(collect(front.client.stream('rows')))).message, /3 items, of which 0 came/);
  assert.equal((await rejection(collect(front.client.stream('failure')))).message, 'broken');
});

test('a producer whose return() leaves a next() unsettled frees its place', async () => {
  const { client, server } = connect({}, { limits: { concurrentRequests: 1 } });
  const asked = gate();
  server.onRequest('feed', () => ({
    [Symbol.asyncIterator]: () => ({
      next: () => new Promise(asked.resolve),
      return: async () => ({ done: true }),
    }),
  }));
  server.onRequest('other', () => 'answered');
  const feed = client.stream('feed');
  await Promise.all([feed.next(), asked.then(() => feed.return())]);
  assert.equal(await client.request('other'), 'answered');
});

test("a source's error reaches the handler whatever its size, and is reported if the caller cannot get it", async () => {
  const { clock, near, client, server } = connect({ timeout: '1s', limits: { messageBytes: 500 } });
  const failure = new Error('x'.repeat(1000));
  async function* failing() {
    yield 1;
    throw failure;
  }
  const mayEnd = gate();
  server.onRequest('upload', collect as any);
  const heard = [];
  server.onRequest('hang', (items) => collect(items).catch((error) => (heard.push(error.name), mayEnd)));
  const timedOut = rejection(client.request('hang', failing()));
  await clock.advance('2s');
  assert.deepEqual([(await timedOut).code, heard, near.errors], ['ERR_TIMEOUT', ['RemoteError'], [failure]]);
  mayEnd.resolve();

  const controller = new AbortController();
  const { signal } = controller;
  const cancelled = rejection(client.request('upload', new PassThrough({ signal }), { signal }));
  await settled();
  controller.abort();
  await Promise.all([cancelled, settled()]);
  assert.deepEqual(near.errors, [failure]);
});

test('a pipeline moves 1 GiB with under 100 MB of growth on either side', async () => {
  const run = runNode([fixture(import.meta.url, 'chunks')]);
  assert.equal(await run.ended, 0, run.stderr);
  const { bytes, growth } = JSON.parse(run.stdout);
  assert.ok(bytes === 2 ** 30 && Math.max(...growth) < 100, run.stdout);
});

test.run();

import { PassThrough, Writable } from 'node:stream';
import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import {
  defineService,
  Message,
  MessageReader,
  MessageWriter,
  Redirect,
  RetryLater,
  RpcRegistry,
  v8Serializer,
} from 'loopwire';
import { Observable } from 'rxjs';
import { assert, defer, rejection, suite } from '../../support/harness.js';
import { startedPool } from '../pool/setup.js';
import { createClient, serve } from '../rpc/setup.js';
import { connect, createPeer, gate, settled } from '../session/setup.js';
import { collect } from '../transport/conformance-streams.js';
import { check } from './arbitraries.js';

const test = suite('values that are changed right after they are handed over');

/** Sizes on both sides of a batch, and of what a socket takes at once. */
const bytes = fc
  .tuple(fc.constantFrom(1, 100, 16_383, 16_384, 70_000, 2 ** 20), fc.integer({ min: 1, max: 255 }))
  .map(([length, byte]) => Buffer.alloc(length, byte));
const data = fc
  .record({ list: fc.array(fc.nat()), inner: fc.record({ text: fc.string() }) })
  .map((value) => JSON.parse(JSON.stringify(value)));
const copyOf = (value) => (Buffer.isBuffer(value) ? Buffer.from(value) : structuredClone(value));

function spoil(value) {
  if (Buffer.isBuffer(value)) return void value.fill(0);
  value.list.push(-1);
  value.inner.text += ' spoilt';
}

/** Each path takes a value, and gives what arrived. The values of a run are under way together, so that some wait. */
async function checkPaths(paths: Record<string, (value: any) => any>, values: any = fc.oneof(bytes, data)) {
  for (const [name, send] of Object.entries(paths)) {
    await check(4, fc.array(values, { minLength: 3, maxLength: 5 }), async (originals) => {
      const arrivals = originals.map(copyOf).map((value) => {
        const arrival = send(value);
        spoil(value);
        return arrival;
      });
      for (const [index, arrived] of (await Promise.all(arrivals)).entries())
        assert.ok(isDeepStrictEqual(arrived, originals[index]), `changed on the path: ${name}`);
    });
  }
}

const first = async (items) => (await collect(items))[0];
const emitted = (value) => new Observable((subscriber) => (subscriber.next(value), subscriber.complete()));

async function overSocket(options) {
  const far = createPeer(options);
  return { far, client: await createPeer(options).connect((await far.listen(0)).address) };
}

/** Writes every body into the same buffer. */
function reusingSerializer() {
  const scratch = Buffer.alloc(2 ** 16);
  const encode = (value) => scratch.subarray(0, scratch.write(JSON.stringify(value).padEnd(20_000)));
  return { contentType: 'application/x-reused', encode, decode: (body) => JSON.parse(String(body)) };
}

const links = {
  'a socket': () => overSocket({}),
  'a socket with v8Serializer': () => overSocket({ serializer: v8Serializer }),
  'a socket with a serializer that reuses its buffer': () => overSocket({ serializer: reusingSerializer() }),
  'streams in memory': async () => connect(),
};
for (const [link, open] of Object.entries(links)) {
  test(`on a session over ${link}`, async () => {
    const { client, far } = await open();
    const waiting = [];
    const event = (send) => {
      const arrival = gate();
      waiting.push(arrival);
      void send();
      return arrival;
    };
    /** Has the handler hand the value over, and spoil it once it has. */
    const answer = (name, give) =>
      far.onRequest(name, (value, context) => {
        const result = give(value, context);
        queueMicrotask(() => spoil(value));
        return result;
      });
    far.onRequest('echo', (value) => value);
    far.onRequest('first', first);
    answer('reply', (value) => value);
    answer('emit', emitted);
    answer('iterate', (value) => [value].values());
    answer('progress', (value, { progress }) => void progress(value));
    for (const side of [far, client]) side.onMessage('event', (value) => waiting.shift().resolve(value));
    await client.request('echo');
    await checkPaths({
      request: (value) => client.request('echo', value),
      stream: (value) => first(client.stream('echo', value)),
      upload: (value) => client.request('first', emitted(value)),
      notify: (value) => event(() => client.notify('event', value)),
      broadcast: (value) => event(() => far.broadcast('event', value)),
      reply: (value) => client.request('reply', value),
      'only item': (value) => first(client.stream('reply', value)),
      'item of an Observable': (value) => first(client.stream('emit', value)),
      'item of an iterator': (value) => first(client.stream('iterate', value)),
      progress: (value) =>
        new Promise((onProgress) => void client.request('progress', value, { onProgress }).catch(() => {})),
    });
    const headers = { 'Content-Type': 'application/octet-stream' };
    const message = (name, body) => new Message({ ...headers, 'Interop-Rpc-Class': name }, body);
    answer('message', (body) => new Message(headers, body));
    await checkPaths(
      {
        call: async (body) => (await client.call(message('echo', body))).body,
        send: (body) => event(() => client.send(message('event', body))),
        'message as a reply': (body) => client.request('message', body),
      },
      bytes,
    );
  });
}

test('large bodies keep their bytes behind a reader that has stalled, whatever was sent before them', async () => {
  const { client, far } = await overSocket({ limits: { inboxMessages: 1, messageBytes: 2 ** 22 } });
  far.onRequest('echo', (value) => value);
  const lengths = fc.array(fc.constantFrom(2 ** 16, 70_000, 2 ** 20, 2 ** 22), {
    minLength: 4,
    maxLength: 8,
  });
  await check(4, lengths, async (list) => {
    const bodies = list.map((length, index) => Buffer.alloc(length, index + 1));
    const replies = [];
    void far.hold();
    for (const body of bodies) {
      replies.push(client.request('echo', body));
      await settled();
    }
    void far.resume();
    assert.ok(isDeepStrictEqual(await Promise.all(replies), bodies));
  });
});

test('and when another is sent between their encoding and their sending', async () => {
  const [outer, inner] = [Buffer.alloc(2 ** 16, 1), Buffer.alloc(2 ** 16, 2)];
  const { client, far } = await overSocket({
    idGenerator() {
      const id = ++ids;
      if (id === 2) replies.push(client.request('echo', inner));
      return `id${id}`;
    },
  });
  const replies = [];
  let ids = 0;
  far.onRequest('echo', (value) => value);
  await client.request('echo', outer);
  replies.push(client.request('echo', outer));
  assert.ok(isDeepStrictEqual(await Promise.all(replies), [inner, outer]));
});

test('and in a stream that looks like a socket and keeps its chunks', async () => {
  const chunks = [];
  const output = new Writable({ write: (chunk, _, done) => (chunks.push(chunk), done()) });
  const session = createPeer().createStreamSession(
    new PassThrough(),
    Object.assign(output, { ref() {}, unref() {} }),
  );
  const bodies = [Buffer.alloc(2 ** 16, 1), Buffer.alloc(2 ** 16, 2)];
  for (const body of bodies) await rejection(session.request('keep', body, { timeout: 10 }));
  assert.ok(
    isDeepStrictEqual(
      chunks.filter(({ length }) => length === 2 ** 16),
      bodies,
    ),
  );
});

test('in a pool', async () => {
  const pool = await startedPool({ concurrency: 1 });
  await checkPaths({
    request: (value) => pool.request('echo', value),
    stream: (value) => first(pool.stream('echo', value)),
  });
  await checkPaths({ broadcast: (value) => (void pool.broadcast('set', value), pool.request('get')) });
});

test('through a proxy', async () => {
  const Echo = defineService<any>('Echo', ['echo', 'later', 'elsewhere', 'items', 'first'], {
    streams: ['items'],
  });
  const refused = new Set();
  const echo = (value) => value;
  const methods = {
    echo,
    first,
    items: emitted,
    elsewhere: echo,
    later: (value, id) => (refused.has(id) ? value : (refused.add(id), Promise.reject(new RetryLater(1)))),
  };
  const serveEcho = (own, options) =>
    serve(new RpcRegistry().registerRemoteObject(Echo, { ...methods, ...own }), 0, options);
  const options = { serializer: v8Serializer };
  const { at } = await serveEcho({}, options);
  const proxyOf = (client) => client.createProxy(Echo);
  const proxy = proxyOf(createClient(at, options));
  const intercepted = createClient(at, options);
  intercepted.intercept(async (_, next) => (await null, next()));
  // This one speaks JSON, so the redirect changes the serializer.
  const front = await serveEcho({ elsewhere: () => Promise.reject(new Redirect(at)) }, {});
  const redirected = proxyOf(createClient(await createPeer().connect(front.at), options));
  let ids = 0;
  await checkPaths({
    'before connecting': (value) => proxyOf(createClient(at, options)).echo(value),
    call: (value) => proxy.echo(value),
    retry: (value) => proxy.later(value, ids++),
    stream: (value) => first(proxy.items(value)),
    upload: (value) => proxy.first(emitted(value)),
    interceptor: (value) => proxyOf(intercepted).echo(value),
    'intercepted stream': (value) => first(proxyOf(intercepted).items(value)),
  });
  await checkPaths({ redirect: (value) => redirected.elsewhere(value) }, data);
});

test("an interceptor's copy of the arguments keeps their kinds and cycles, and what it changes is sent", async () => {
  const options = { serializer: v8Serializer };
  const client = createClient((await serve((value) => value, 0, options)).at, options);
  const make = () => {
    const value = {
      map: new Map([[1, [2]]]),
      set: new Set([3]),
      date: new Date(4),
      floats: new Float32Array([5]),
      url: /6/,
      self: null,
    };
    return Object.assign(value, { self: value });
  };
  client.intercept(async (call: any, next) => (await null, (call.args[0].isSeen = true), next()));
  const value = make();
  const echoed = client.job.run(value);
  value.map.get(1).pop();
  value.set.clear();
  value.date.setTime(0);
  value.floats.fill(0);
  assert.deepEqual(await echoed, Object.assign(make(), { isSeen: true }));
});

test('through a MessageWriter', async () => {
  const stream = new PassThrough();
  defer(() => stream.end());
  const [writer, reader] = [new MessageWriter(stream), new MessageReader(stream)];
  await checkPaths(
    { write: async (body) => (void writer.write(new Message({}, body)), (await reader.read()).body) },
    bytes,
  );
});

test.run();

import { AsyncLocalStorage } from 'node:async_hooks';
import { jsonSerializer } from 'loopwire';
import { Observable } from 'rxjs';
import { assert, rejection, suite, until } from '../../support/harness.js';
import { startedPool } from '../pool/setup.js';
import { createClient, serve } from '../rpc/setup.js';
import { connect, gate, settled } from './setup.js';

const test = suite('the async context of handlers and hooks');
const storage = new AsyncLocalStorage();
const as = (store, step) => storage.run(store, step);

test('mapError, cancellation and clean-up have the context of their handler, whoever wakes them', async () => {
  const seen: any = {};
  const note = (what) => () => void (seen[what] = storage.getStore());
  const { client, server } = connect({}, { mapError: (error) => (note('mapError')(), error) });
  as('handler', () => {
    server.onRequest('fail', () => Promise.reject(new Error('no')));
    server.onRequest('wait', (_, { cancellation }) => {
      cancellation.signal.addEventListener('abort', note('abort'));
      return new Promise((resolve) => cancellation.subscribe(() => resolve(note('cancel')())));
    });
    server.onRequest(
      'observable',
      () => new Observable((subscriber) => (subscriber.next(1), note('teardown'))),
    );
    server.onRequest('refused', () => new ReadableStream({ cancel: note('refused') }));
    server.onRequest('json', () => ({ toJSON: () => note('toJSON')() ?? 1 }));
    server.onRequest('generator', async function* () {
      try {
        for (;;) yield Buffer.alloc(2 ** 21);
      } finally {
        note('finally')();
      }
    });
  });
  await as('caller', async () => {
    for (const name of ['fail', 'refused', 'json']) await client.request(name).catch(() => {});
    for (const name of ['observable', 'generator']) for await (const _ of client.stream(name)) break;
    const controller = new AbortController();
    const waiting = rejection(client.request('wait', 0, { signal: controller.signal }));
    await settled();
    controller.abort();
    await waiting;
  });
  const hooks = ['mapError', 'abort', 'cancel', 'teardown', 'refused', 'toJSON', 'finally'];
  await until(() => Object.keys(seen).length === hooks.length);
  assert.deepEqual(seen, Object.fromEntries(hooks.map((hook) => [hook, 'handler'])));
});

test('a store that one call enters is not left for the next', async () => {
  const { client, server } = connect();
  const own = new AsyncLocalStorage();
  server.onRequest('enter', (user) => {
    const before = own.getStore() ?? 'nobody';
    own.enterWith(user);
    return before;
  });
  assert.deepEqual(
    [await client.request('enter', 'ann'), await client.request('enter', 'bob')],
    ['nobody', 'nobody'],
  );
});

test('messages$ has the context of the session, and not that of a sender or of whoever resumes', async () => {
  const { client, server, far } = as('opener', () => connect());
  const seen = [];
  server.messages$.subscribe(() => seen.push(storage.getStore()));
  await settled();
  await as('sender', () => client.notify('event').then(settled));
  void far.pause();
  await as('sender', () => client.notify('event').then(settled));
  await as('resumer', () => far.resume());
  await until(() => seen.length === 2);
  assert.deepEqual(seen, ['opener', 'opener']);
});

test("an upload is closed in its caller's context", async () => {
  const { client, server } = connect();
  const closedIn = gate();
  server.onRequest('read', async (items: any) => {
    for await (const _ of items) break;
    await closedIn;
  });
  const upload = new Observable(
    (subscriber) => (subscriber.next(1), () => closedIn.resolve(storage.getStore())),
  );
  await as('caller', () => client.request('read', upload));
  assert.equal(await closedIn, 'caller');
});

test("a call that waited in a pool asks the idGenerator in its caller's context", async () => {
  const seen = [];
  const pool = await startedPool({ concurrency: 1, idGenerator: () => `id${seen.push(storage.getStore())}` });
  seen.length = 0;
  await Promise.all(['a', 'b', 'c'].map((name) => as(name, () => pool.request('pid'))));
  assert.deepEqual(seen, ['a', 'b', 'c']);
});

test("a client's connection does not keep the context of the call that opened it", async () => {
  const seen = [];
  const plain = { ...jsonSerializer, contentType: 'application/x-test' };
  const serializer = { ...plain, decode: (body) => (seen.push(storage.getStore()), plain.decode(body)) };
  const { at } = await serve(() => 1, 0, { serializer: plain });
  const { job } = as('client', () => createClient(at, { serializer }));
  for (const name of ['first', 'second']) await as(name, () => job.run());
  assert.deepEqual(seen, ['client', 'client']);
});

test.run();

import { defineService, RetryLater, RpcClient, RpcRegistry } from 'loopwire';
import * as rx from 'rxjs';
import { assert, rejection, suite, until } from '../../support/harness.js';
import { startedPool } from '../pool/setup.js';
import { collect } from '../transport/conformance-streams.js';
import { fifos } from '../transport/openers.js';
import { cancelled, connect, createPeer, gate, settled } from './setup.js';

const test = suite('an Observable as the signal of a call');
const Job = defineService<any>('Job', ['run']);

/** A signal that counts its subscriptions, each of which would start a cold source again. */
function countedSignal() {
  const subject = new rx.Subject<void>();
  const signal = Object.assign(
    rx.defer(() => (signal.subscriptions++, subject)),
    { subject, subscriptions: 0 },
  );
  return signal;
}

async function assertCancels(signal, pending) {
  signal.subject.next();
  assert.equal((await rejection(pending)).name, 'CancelledError');
  assert.equal(signal.subscriptions, 1);
  await until(() => !signal.subject.observed);
}

function clientOf({ client, server }, run) {
  new RpcRegistry().registerRemoteObject(Job, { run }).serve(server);
  return new RpcClient(client);
}

test('it cancels a request and its handler, and one that has a value at once keeps the request from being sent', async () => {
  const { client, server } = connect();
  const [signal, handlers] = [countedSignal(), []];
  server.onRequest('wait', (_, context) => {
    handlers.push(cancelled(context));
    return handlers.at(-1);
  });
  assert.equal((await rejection(client.request('wait', 0, { signal: rx.of(1) }))).name, 'CancelledError');
  const reply = client.request('wait', 0, { signal });
  await settled();
  await assertCancels(signal, reply);
  assert.equal((await Promise.all(handlers)).length, 1);
});

test("it cancels a call in a pool's queue", async () => {
  const [pool, signal] = [await startedPool({ size: 1, concurrency: 1 }), countedSignal()];
  const first = pool.request('echo', 1);
  await assertCancels(signal, pool.request('echo', 2, { signal }));
  await first;
});

test('it cancels a stream whose items have all come, while the consumer is busy', async () => {
  const [{ client, server }, signal] = [connect(), countedSignal()];
  server.onRequest('items', () => rx.of(1, 2, 3));
  const stream = client.stream('items', 0, { signal });
  await stream.next();
  await settled();
  signal.subject.next();
  await assertCancels(signal, stream.next());
});

test('it is let go by a stream that is read to its end, is left or fails', async () => {
  const { client, server } = connect();
  server.onRequest('items', () => rx.of(1, 2, 3));
  const uses = [
    (signal) => collect(client.stream('items', 0, { signal })),
    (signal) => rx.firstValueFrom(rx.from(client.stream('items', 0, { signal }))),
    (signal) => rejection(collect(client.stream('none', 0, { signal }))),
  ];
  for (const use of uses) {
    const signal = countedSignal();
    await use(signal);
    await settled();
    assert.deepEqual([signal.subscriptions, signal.subject.observed], [1, false]);
  }
});

test('it is heard while an interceptor awaits, and the call does not run', async () => {
  const [signal, token, runs] = [countedSignal(), gate(), []];
  const client = clientOf(connect(), () => runs.push(1));
  client.intercept((_, next) => token.then(next));
  const reply = (client.createProxy(Job, { signal }) as any).run();
  await settled();
  signal.subject.next();
  token.resolve();
  await assertCancels(signal, reply);
  assert.deepEqual(runs, []);
});

test('it does not begin again with each retry', async () => {
  const [pair, signal] = [connect(), countedSignal()];
  const client = clientOf(pair, () => Promise.reject(new RetryLater('1s')));
  const reply = (client.createProxy(Job, { signal }) as any).run();
  await pair.clock.advance('3500ms');
  await assertCancels(signal, reply);
});

test('each call of a proxy subscribes by itself', async () => {
  const [signal, answer] = [new rx.Subject<void>(), gate()];
  const proxy: any = clientOf(connect(), () => answer).createProxy(Job, { signal });
  const first = rejection(proxy.run());
  signal.next();
  answer.resolve('done');
  assert.deepEqual([(await first).name, await proxy.run()], ['CancelledError', 'done']);
});

test('a timer ends the wait for a FIFO, which looks for the other side again and again', async () => {
  const opening = createPeer().createFifoSession(fifos().near, { signal: rx.timer(150) });
  assert.equal((await rejection(opening)).name, 'CancelledError');
});

test.run();

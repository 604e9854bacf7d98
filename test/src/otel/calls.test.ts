import { Readable } from 'node:stream';
import { context, propagation, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import {
  defineService,
  IpcPeer,
  PeriodicLoop,
  RetryLater,
  RpcClient,
  RpcRegistry,
  RpcServer,
  WorkerPool,
} from 'loopwire';
import { createSessionPair } from 'loopwire/testing';
import { started } from '../../loops/support.js';
import { assert, defer, rejection, suite } from '../../support/harness.js';
import { fixture } from '../../support/processes.js';
import { recorded } from './setup.js';

const test = suite('telemetry of calls');

const WORKER = fixture(import.meta.url, 'worker');
const Calc = defineService('Calc', ['divide']);
const KINDS = { [SpanKind.CLIENT]: ' client', [SpanKind.SERVER]: ' server', [SpanKind.INTERNAL]: '' };

/** The spans under a root, in one line, with `!` and the error's type after one that failed. */
function outline(spans, { id, name, kind, attributes, status }) {
  const children = spans.filter(({ parent }) => parent === id).map((child) => outline(spans, child));
  const error = status.code === SpanStatusCode.ERROR ? ` !${attributes['error.type']}` : '';
  return name + KINDS[kind] + error + (children.length > 0 ? ` (${children.join(', ')})` : '');
}

function pair() {
  const sessions = createSessionPair();
  defer(() => Promise.all(sessions.map((session) => session.close())));
  return sessions;
}

test('a run, its calls to a pool and their calls back are one trace across two processes', async () => {
  const sdk = recorded();
  const pool = started(new WorkerPool(process.execPath, [WORKER], { size: 1 }));
  pool.onRequest('lookup', () => 1);
  const baggage = propagation.createBaggage({ tenant: { value: 'nörth\n' } });
  const callback = async () => {
    const withBaggage = propagation.setBaggage(context.active(), baggage);
    assert.equal(await context.with(withBaggage, () => pool.request('resize')), 'nörth\n');
    await rejection(new RpcClient(pool).createProxy(Calc).divide(1, 0));
    await rejection(pool.request('absent'));
    return true;
  };
  await started(new PeriodicLoop(callback, 'job', null)).join();

  const spans = [...sdk.spans(), ...(await pool.request('spans'))];
  const run = spans.find(({ name }) => name === 'run job');
  assert.equal(
    outline(spans, run),
    'run job (resize client (resize server (lookup client (lookup server))), ' +
      'Calc.divide client !EDOM (Calc.divide server !EDOM), ' +
      'absent client !ERR_UNHANDLED_REQUEST (loopwire server !ERR_UNHANDLED_REQUEST))',
  );
  assert.ok(
    spans.every((span) => span.trace === run.trace),
    'pings and other protocol messages have no spans',
  );
});

test("a stream's spans last to its end, and its producer stays in the trace", async () => {
  const sdk = recorded();
  const peer = new IpcPeer();
  defer(() => peer.stop());
  const session = peer.createProcessSession(process.execPath, [WORKER]);
  const pool = started(new WorkerPool(process.execPath, [WORKER], { size: 1 }));
  const read = (source, failsAtEnd) => Readable.from(source.stream('rows', failsAtEnd)).toArray();
  await read(session, false);
  assert.equal((await rejection(read(pool, true))).message, 'out of rows');

  const own = sdk.spans();
  const spans = [...own, ...(await session.request('spans')), ...(await pool.request('spans'))];
  assert.deepEqual(
    own.map((root) => outline(spans, root)),
    [
      'rows client (rows server (row 1, row 2))',
      'rows client !RangeError (rows server !RangeError (row 1, row 2))',
    ],
  );
});

test('a service call has one client span for all its tries, with the address', async () => {
  const sdk = recorded();
  let tries = 0;
  const divide = (a, b) => (++tries === 1 ? Promise.reject(new RetryLater(1)) : a / b);
  const server = started(new RpcServer(new RpcRegistry().registerRemoteObject(Calc, { divide }), 0));
  const address = await server.address();
  const client = new RpcClient(address);
  defer(() => client.close());
  assert.equal(await client.createProxy(Calc).divide(6, 3), 2);

  const root = sdk.spans().find(({ kind }) => kind === SpanKind.CLIENT);
  assert.match(
    outline(sdk.spans(), root),
    /^Calc.divide client \(Calc.divide server !\w+, Calc.divide server\)$/,
  );
  const attributes = {
    'rpc.system.name': 'loopwire',
    'rpc.method': 'Calc.divide',
    'server.address': '127.0.0.1',
    'server.port': Number(address.split(':')[2]),
  };
  const [point, ...rest] = await sdk.points('rpc.client.call.duration');
  assert.deepEqual(
    [root.attributes, point.attributes, point.value.count, rest],
    [attributes, attributes, 1, []],
  );
  assert.deepEqual(point.value.buckets.boundaries.slice(0, 5), [0.005, 0.01, 0.025, 0.05, 0.075]);
});

test('names that a caller makes up do not become time series, and a bad traceparent starts a new trace', async () => {
  const sdk = recorded();
  const [near, far] = pair();
  far.onRequest('known', (_, { headers }) => headers.get('traceparent'));
  await Promise.all(Array.from({ length: 300 }, (_, n) => rejection(near.request(`made-up-${n}`))));
  const methods = async (side) =>
    (await sdk.points(`rpc.${side}.call.duration`)).map(({ attributes }) => attributes['rpc.method']);
  assert.deepEqual([await methods('server'), (await methods('client')).length], [['_OTHER'], 201]);
  assert.equal(sdk.spans()[0].attributes['rpc.method_original'], 'made-up-0');

  const call = () => near.request('known', null, { headers: { traceparent: 'nonsense' } });
  assert.equal(await trace.getTracer('user').startActiveSpan('outer', call), 'nonsense');
  assert.equal(sdk.spans().find(({ name }) => name === 'known').parent, undefined);
  sdk.disable();
  assert.equal((await near.request('known')) ?? undefined, undefined);
});

test("a pool's waiting calls are observed, also if it started first", async () => {
  const pool = started(
    new WorkerPool(process.execPath, [WORKER], { name: 'images', size: 1, concurrency: 1 }),
  );
  const sdk = recorded();
  let answer;
  const answered = new Promise((resolve) => (answer = resolve));
  const asked = new Promise((resolve) => pool.onRequest('lookup', () => (resolve(), answered)));
  const calls = [1, 2, 3, 4].map(() => pool.request('resize'));
  defer(() => answer(1));
  await asked;
  const waiting = async () =>
    (await sdk.points('loopwire.pool.waiting')).map(({ attributes, value }) => [attributes, value]);
  assert.deepEqual(await waiting(), [[{ 'loopwire.loop.label': 'images' }, 3]]);
  answer(1);
  await Promise.all(calls);
  assert.deepEqual(await waiting(), [[{ 'loopwire.loop.label': 'images' }, 0]]);
});

test('a propagator finds headers that it does not know by name, as Jaeger does for baggage', async () => {
  recorded();
  propagation.disable();
  propagation.setGlobalPropagator({
    fields: () => [],
    inject(from, carrier, setter) {
      for (const [key, { value }] of propagation.getBaggage(from).getAllEntries())
        setter.set(carrier, `ctx-${key}`, value);
    },
    extract(into, carrier, getter) {
      const names = getter.keys(carrier).filter((name) => name.startsWith('ctx-'));
      const entries = names.map((name) => [name.slice(4), { value: getter.get(carrier, name) }]);
      return propagation.setBaggage(into, propagation.createBaggage(Object.fromEntries(entries)));
    },
  });
  const [client, server] = pair();
  server.onRequest('baggage', () => propagation.getActiveBaggage().getAllEntries());
  const baggage = propagation.createBaggage({ tenant: { value: 'north' }, userId: { value: '7' } });
  const withBaggage = propagation.setBaggage(context.active(), baggage);
  assert.deepEqual(await context.with(withBaggage, () => client.request('baggage')), baggage.getAllEntries());
});

test.run();

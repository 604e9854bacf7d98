import { inspect } from 'node:util';
import {
  CancelledError,
  defineService,
  PossiblyProcessedCallError,
  ProcessedCallError,
  RemoteError,
  RetriesCountExceededError,
  RetryLater,
  RpcClient,
  RpcRegistry,
  RpcServer,
  TimeoutError,
  UnprocessedCallError,
  v8Serializer,
} from 'loopwire';
import { z } from 'zod';
import { assert, rejection, suite } from '../../support/harness.js';
import { cancelled, connect, gate, settled } from '../session/setup.js';
import { createClient, Job, registryOf } from './setup.js';

const test = suite('services');

/** A client and a registry at the two ends of an in-memory session, on a virtual clock. */
function wire(registry, clientOptions = {}, peerOptions = {}) {
  const ends = connect(peerOptions, peerOptions);
  const served = typeof registry === 'function' ? registryOf(registry) : registry;
  const unserve = served.serve(ends.far);
  const rpc = createClient(ends.client, clientOptions);
  return { ...ends, rpc, job: rpc.job, registry: served, unserve };
}

test('a call is the class Service.method with a list of arguments', async () => {
  class Counter {
    #total = 0;
    run(a, b) {
      return (this.#total += a + b);
    }
    async other() {}
  }
  const { job, client, unserve } = wire(new RpcRegistry().registerRemoteObject(Job, new Counter()));
  assert.equal(await job.run(5, 7), 12);
  assert.equal(await client.request('Job.run', [1, 2]), 15);
  assert.equal(await job.other(), undefined);
  assert.equal(await client.request('Job.other'), undefined);
  assert.match((await rejection(client.request('Job.run', { a: 1 }))).message, /must be a list of arguments/);
  unserve();
  assert.ok((await rejection(job.run(1, 1))) instanceof UnprocessedCallError);
});

test('a proxy can be returned from an async function, logged and stringified without a call', async () => {
  const { job, there } = wire(assert.fail);
  let written = 0;
  there.on('data', () => written++);
  assert.equal(await (async () => job)(), job);
  assert.match(inspect(job), /run: \[Function/);
  assert.deepEqual([JSON.stringify(job), `${job}`], ['{}', '[object Object]']);
  await settled();
  assert.equal(written, 0);
});

test('only listed methods can be called from the wire', async () => {
  const object = { run: () => 1, other: () => 2, secret: assert.fail };
  const { client, job } = wire(new RpcRegistry().registerRemoteObject(Job, object));
  for (const method of ['constructor', '__proto__', 'toString', 'secret', 'run.call', '']) {
    assert.equal((await rejection(client.request(`Job.${method}`, []))).code, 'ERR_UNHANDLED_REQUEST');
  }
  assert.equal(job.secret, undefined);
  for (const method of ['constructor', '__proto__', 'toString', 'then', 'toJSON', '']) {
    assert.throws(() => defineService('Bad', [method]), /cannot be a method/);
  }
});

test('bytes as an argument are refused in JSON, and arrive with v8Serializer', async () => {
  for (const bytes of [Buffer.from('abc'), new Float64Array(1), new ArrayBuffer(1)]) {
    const error = await rejection(wire(assert.fail).job.run(1, bytes));
    assert.deepEqual([error.constructor, error.cause.code], [UnprocessedCallError, 'ERR_ENCODE']);
    assert.match(error.message, /v8Serializer/);
  }
  const { job } = wire((bytes) => [...bytes], {}, { serializer: v8Serializer });
  assert.deepEqual(await job.run(Buffer.from([1, 2])), [1, 2]);
});

test('mistakes in setting up are refused by name', () => {
  const registry = registryOf(() => {});
  const object = { run() {}, other() {} };
  for (const [make, expected] of [
    [() => defineService('Calc', 'add'), /needs a list of method names/],
    [() => defineService('', ['add']), /cannot be a message's name/],
    [() => registry.registerRemoteObject(Job, object), /"Job.run" is registered already/],
    [() => registry.registerRemoteObject('Job', object), /made by defineService/],
    [() => new RpcRegistry().registerRemoteObject(Job, { run() {} }), /has no method "other"/],
    [() => registryOf(() => {}, { validate: { rnu: z.tuple([]) } }), /no method "rnu" to validate/],
    [() => registryOf(() => {}, { validate: { run: () => true } }), /must be a Standard Schema/],
    [() => registry.serve({}), /takes a peer or a session/],
    [() => registry.intercept('x'), /interceptor must be a function/],
    [() => new RpcServer({}, 0), /takes an RpcRegistry/],
    [() => new RpcServer(registry, 0, { token: '' }), /token/],
    [() => new RpcClient(1, { token: '' }), /token/],
    [() => new RpcClient([]), /takes an address, a list/],
    [() => new RpcClient({ port: 1 }), /takes an address, a list/],
    [() => new RpcClient(1, { retries: -1 }), /retries option/],
    [() => new RetryLater('soon'), /"soon"/],
  ]) {
    assert.throws(make, expected);
  }
});

test('omitted arguments arrive as undefined, and null as null', async () => {
  const { job } = wire((a = 'A', b = 'B', c = 'C') => [a, b, c]);
  assert.deepEqual(await job.run(), ['A', 'B', 'C']);
  assert.deepEqual(await job.run(1, undefined), [1, 'B', 'C']);
  assert.deepEqual(await job.run(undefined, null, 3), ['A', null, 3]);
});

test('with v8Serializer, arguments and results keep their kinds', async () => {
  const { job } = wire((...args) => args, {}, { serializer: v8Serializer });
  const args = [new Date(5), new Map([[1n, Buffer.from('a')]])];
  assert.deepEqual(await job.run(...args), args);
});

test('a factory gets the context: headers, progress and cancellation', async () => {
  const ended = gate();
  const registry = new RpcRegistry().registerRemoteObject(Job, async (context) => ({
    run: async () => (
      await context.progress(context.headers.get('user')),
      ended.resolve(await cancelled(context))
    ),
  }));
  const { rpc, job } = wire(registry);
  const controller = new AbortController();
  const proxy: any = rpc.createProxy(Job, {
    headers: { user: 'ada' },
    signal: controller.signal,
    onProgress: (value) => controller.abort(value),
  });
  const error = await rejection(proxy.run());
  assert.deepEqual([error.constructor, error.cause], [CancelledError, 'ada']);
  await ended;
  assert.ok((await rejection(proxy.run())) instanceof CancelledError);
  assert.match((await rejection(job.other())).message, /has no method "other"/);
});

test('arguments are checked and converted by a Standard Schema', async () => {
  const runs = [];
  const validate = {
    run: z.tuple([z.coerce.number(), z.object({ name: z.string() })]),
    other: z.any().transform(() => 1),
  };
  const { job } = wire(registryOf((...args) => runs.push(args), { validate }));
  await job.run('4', { name: 'a', extra: 1 });
  const error = await rejection(job.run(1, { name: 5 }));
  assert.deepEqual([error.constructor, error.cause.code], [UnprocessedCallError, 'ERR_INVALID_ARGUMENT']);
  assert.match(error.message, /arguments\[1\]\["name"\]: .*string/);
  assert.match((await rejection(job.other())).message, /must give a list of arguments/);
  assert.deepEqual(runs, [[4, { name: 'a' }]]);
});

test('interceptors on both sides wrap calls in order, and can change them', async () => {
  const { rpc, job, registry } = wire((value) => `ran ${value}`);
  const remove = rpc.intercept(
    async (call, next) => (call.headers.set('user', 'ada'), `outer(${await next()})`),
  );
  rpc.intercept(
    async (call, next) => ((call.args = [`${call.service}.${call.method}`]), `inner(${await next()})`),
  );
  registry.intercept(async ({ headers }, next) =>
    headers.has('user') ? `${headers.get('user')}(${await next()})` : 'denied',
  );
  assert.equal(await job.run(), 'outer(inner(ada(ran Job.run)))');
  remove();
  assert.equal(await job.run(), 'inner(denied)');
});

test('an error keeps its details, and a listed class arrives as that class', async () => {
  class OverdraftError extends Error {
    code = 'OVERDRAFT';
    balance = -5;
    unsendable = 1n;
    get isDeep() {
      return this.balance < 0;
    }
  }
  const run = (isListed) =>
    Promise.reject(
      isListed ? new OverdraftError('no funds', { cause: new Error('why') }) : new RangeError('far'),
    );
  const { job } = wire(run, { errors: [OverdraftError] }, { stacks: true });
  const listed = await rejection(job.run(true));
  assert.ok(listed instanceof OverdraftError);
  assert.deepEqual(
    [listed.message, listed.code, listed.isDeep, listed.cause.message],
    ['no funds', 'OVERDRAFT', true, 'why'],
  );
  assert.match(listed.stack, /services\.test/);
  const other = await rejection(job.run(false));
  assert.deepEqual([other.constructor, other.remoteName], [RemoteError, 'RangeError']);
});

test("a nested call's failure does not make the outer caller repeat its method", async () => {
  const inner = wire(() => Promise.reject(new RetryLater(0)), { retries: 0 });
  let runs = 0;
  const { job } = wire((isRaw) => (runs++, isRaw ? inner.client.request('Job.run') : inner.job.run()));
  for (const isRaw of [false, true]) assert.ok((await rejection(job.run(isRaw))) instanceof RemoteError);
  assert.equal(runs, 2);
});

test('a result that cannot be encoded is processed, and arguments that cannot are not', async () => {
  const { job } = wire(() => 1n);
  const error = await rejection(job.run());
  assert.deepEqual([error.constructor, error.cause.code], [ProcessedCallError, 'ERR_ENCODE']);
  for (const bad of [1n, () => {}])
    assert.equal((await rejection(job.run(bad))).constructor, UnprocessedCallError);
});

test('RetryLater is obeyed after its span, up to the limit', async () => {
  const times = [];
  const { clock, job } = wire(() => (times.push(clock.monotonic()), Promise.reject(new RetryLater('1s'))), {
    retries: 3,
  });
  const failure = rejection(job.run());
  for (let second = 0; second < 4; second++) await (await settled(), clock.advance('1s'));
  const error = await failure;
  assert.ok(error instanceof RetriesCountExceededError && error instanceof UnprocessedCallError);
  assert.deepEqual([times, error.cause.delay], [[0, 1000, 2000, 3000], 1000]);
});

test("a client's interceptor can ask for a retry too", async () => {
  const { clock, rpc, job } = wire((value) => value);
  let tries = 0;
  rpc.intercept(
    (call, next) => (call.args.unshift(++tries), tries < 3 ? Promise.reject(new RetryLater('1s')) : next()),
  );
  const result = job.run();
  await clock.advance('2s');
  assert.equal(await result, 3);
  rpc.intercept(() => assert.fail('its own'));
  assert.equal((await rejection(job.run())).message, 'its own');
});

test('one timeout covers a call with all its retries', async () => {
  let tries = 0;
  const registry = new RpcRegistry().registerRemoteObject(Job, (context) => ({
    run: () => (++tries < 3 ? Promise.reject(new RetryLater('4s')) : cancelled(context)),
    other: () => Promise.reject(new RetryLater('1h')),
  }));
  const { clock, job } = wire(registry, { timeout: '10s' });
  const failure = rejection(job.run()).then((error) => [
    error.constructor,
    error.cause.constructor,
    clock.monotonic(),
  ]);
  for (let second = 0; second < 12; second++) await (await settled(), clock.advance('1s'));
  assert.deepEqual(await failure, [PossiblyProcessedCallError, TimeoutError, 10_000]);
  const hopeless = await rejection(job.other());
  assert.deepEqual([hopeless.constructor, hopeless.cause.constructor], [UnprocessedCallError, TimeoutError]);
});

test('a signal or close() ends the wait for a retry, and close() leaves a given session open', async () => {
  const { rpc, job, client, far } = wire(() => Promise.reject(new RetryLater('10s')));
  const controller = new AbortController();
  const aborted = rejection((rpc.createProxy(Job, { signal: controller.signal }) as any).run());
  const closed = rejection(job.run());
  await settled();
  controller.abort();
  assert.ok((await aborted) instanceof CancelledError);
  await rpc[Symbol.asyncDispose]();
  assert.match((await closed).message, /did not run: The client has been closed/);
  far.onRequest('ping', () => 'pong');
  assert.equal(await client.request('ping'), 'pong');
});

test('a call on a closed session did not run, and is not retried', async () => {
  const { job, client } = wire(assert.fail);
  await client.close();
  const error = await rejection(job.run());
  assert.deepEqual([error.constructor, error.cause.code], [UnprocessedCallError, 'ERR_SESSION_CLOSED']);
});

test.run();

import { exec, execFileSync } from 'node:child_process';
import { readFile } from 'node:fs/promises';
import { inspect, promisify } from 'node:util';
import {
  defineService,
  RemoteError,
  RetryLater,
  RpcClient,
  RpcRegistry,
  RpcServer,
  streamIpcFraming,
} from 'loopwire';
import { assert, defer, rejection, suite } from '../../support/harness.js';
import { serve } from '../transport/setup.js';
import { packed } from '../wire/decoding.js';
import { connect, createPeer, rawSession, settled } from './setup.js';

const test = suite('what errors tell');
const SECRET = 'hunter2';
const everything = (error) => inspect(error, { depth: 20, showHidden: true });
const caught = async (step) => step().then(assert.fail, (error) => error);
const wrap = (cause) => new Error(`Could not go on: ${cause.message}`, { cause });
const FAILING = ['-e', `console.error("${SECRET}"); process.exit(3)`];

/** What a client of a socket gets for each of these errors. */
async function overSocket(errors, options = {}) {
  const { peer, address } = await serve(0, options);
  peer.onRequest('fail', (index: number) => Promise.reject(errors[index]));
  const session = await createPeer().connect(address);
  return Promise.all(errors.map((_, index) => rejection(session.request('fail', index))));
}

/** Errors that Node and loopwire make, each with the secret somewhere in it. */
async function revealingErrors() {
  const child = createPeer().createProcessSession(process.execPath, ['-e', `throw new Error("${SECRET}")`]);
  child.output$.subscribe(() => {});
  return Promise.all(
    [
      async () => new URL(`postgres://app:${SECRET}@db host/x`),
      async () => execFileSync('./no-such-program', [`--password=${SECRET}`]),
      async () => execFileSync(process.execPath, FAILING, { stdio: 'pipe', encoding: 'utf8' }),
      async () => promisify(exec)(`echo ${SECRET}; exit 3`),
      async () => assert.notEqual(SECRET, SECRET, 'The password is unchanged'),
      async () => child.request('x'),
    ].map(caught),
  );
}

test('no secret of an error that Node or a child made crosses a socket, at any depth or by way of a worker', async () => {
  const made = await revealingErrors();
  for (const error of made) assert.match(everything(error), new RegExp(SECRET));
  const url = new URL(`https://a:${SECRET}@h/`);
  const errors = [
    ...made,
    ...made.map(wrap),
    new AggregateError(made, 'All failed'),
    Object.assign(new Error('x'), { url, deep: { list: [{ url }] }, bytes: Buffer.from(SECRET) }),
    new Error('x', { cause: { url } }),
  ];
  // A worker sends its parent everything, and the parent's handler lets that error pass.
  const { client, server } = connect({}, { stacks: true });
  server.onRequest('fail', (index: number) => Promise.reject(errors[index]));
  const passedOn = await Promise.all(errors.map((_, index) => rejection(client.request('fail', index))));
  for (const error of passedOn) assert.match(everything(error), new RegExp(SECRET));

  for (const error of await overSocket([...errors, ...passedOn, url, { url }, new AggregateError([url])])) {
    assert.doesNotMatch(everything(error), new RegExp(`${SECRET}|Buffer`));
    assert.doesNotMatch(error.message, /\n\s+at /);
  }
});

test("Node's errors keep their name, message and code, and a user's keep their plain fields", async () => {
  const missing = await caught(() => readFile('/no/such/file'));
  const fields = { code: 'ERR_MINE', path: '/x', stderr: 'mine', detail: { list: [1, { at: 'noon' }] } };
  const [node, own, quoting] = await overSocket([
    missing,
    Object.assign(new TypeError('Command failed: no such verb', { cause: missing }), fields, {
      when: new Date(0),
    }),
    Object.assign(new Error(`It broke: ${new Error('inner').stack}`), { trace: new Error('trace').stack }),
  ]);
  assert.deepEqual({ ...node }, { name: 'RemoteError', remoteName: 'Error', code: 'ENOENT' });
  assert.equal(node.message, missing.message);
  assert.deepEqual(
    { ...own },
    { name: 'RemoteError', remoteName: 'TypeError', ...fields, when: '1970-01-01T00:00:00.000Z' },
  );
  assert.deepEqual([own.message, { ...own.cause }], ['Command failed: no such verb', { ...node }]);
  assert.deepEqual([quoting.message, quoting.trace], ['It broke: Error: inner', 'Error: trace']);

  const [whole] = await overSocket([missing], { stacks: true });
  assert.deepEqual([whole.syscall, whole.path], ['open', '/no/such/file']);
});

test('mapError decides what the caller sees, and the original is an error event', async () => {
  const [original, shown] = [new Error(SECRET), Object.assign(new Error('Not found'), { status: 404 })];
  const mapError = (error, { message, headers }) =>
    error === shown
      ? error
      : Object.assign(new Error(`${message.name} failed`), { code: headers.get('Trace') });
  const { far, client, server } = connect({}, { mapError });
  server.onRequest('throw', () => {
    throw original;
  });
  server.onRequest('reject', () => Promise.reject(shown));
  const hidden = await rejection(client.request('throw', 1, { headers: { Trace: 'T1' } }));
  assert.deepEqual([hidden.message, hidden.code], ['throw failed', 'T1']);
  assert.equal((await rejection(client.request('reject'))).status, 404);
  assert.equal((await rejection(client.request('absent'))).code, 'ERR_UNHANDLED_REQUEST');
  assert.deepEqual(far.errors, [original, shown]);
});

test('a mapError that gives nothing, throws or is async lets nothing through', async () => {
  const original = new Error(SECRET);
  for (const [mapError, complaint] of [
    [() => {}, /^$/],
    [(error) => assert.ifError(error), /unwanted exception/],
    [async (error) => error, /not a promise/],
  ]) {
    const { far, client, server } = connect({}, { mapError, stacks: true });
    server.onRequest('fail', () => Promise.reject(original));
    const error = await rejection(client.request('fail'));
    assert.deepEqual(
      [error.message, error.remoteStack, far.errors[0]],
      ['Internal error', undefined, original],
    );
    assert.match(far.errors[1]?.message ?? '', complaint);
  }
});

test("a server's mapError leaves RetryLater its meaning", async () => {
  const Job = defineService<any>('Job', ['run']);
  const failures = [new RetryLater(0), new Error(SECRET)];
  const registry = new RpcRegistry().registerRemoteObject(Job, {
    run: () => Promise.reject(failures.shift()),
  });
  const server = new RpcServer(registry, 0, { mapError: () => new RangeError('Try less') });
  server.events$.subscribe(() => {});
  server.start();
  const client = new RpcClient(await server.address());
  defer(() => client.close().then(() => server.stop()));
  const error = await rejection(client.createProxy(Job).run());
  assert.deepEqual([error.remoteName, error.message, failures], ['RangeError', 'Try less', []]);
});

test('a stream-ipc peer that ignores a request has its serializer named, unless it has spoken', async () => {
  const framing = streamIpcFraming;
  const hint = /JsonMessageSerializer/;
  // As PHP does with its default serializer: it reads one frame, makes nothing of it, and ends.
  const ask = (code) => {
    const program = `process.stdin.once('data', () => process.exit(${code}))`;
    return rejection(
      createPeer().createProcessSession(process.execPath, ['-e', program], { framing }).request('A', {}),
    );
  };
  const [quiet, crashed] = await Promise.all([ask(0), ask(255)]);
  assert.match(quiet.message, /exited with code 0\. It has sent no message.*JsonMessageSerializer/);
  assert.doesNotMatch(crashed.message, hint);

  const { clock, session, input } = rawSession({ framing });
  const timeOut = async () =>
    (await Promise.all([rejection(session.request('A', {})), clock.advance('30s')]))[0];
  assert.match((await timeOut()).message, hint);
  input.write(packed({ __class: 'B' }));
  await settled();
  assert.doesNotMatch((await timeOut()).message, hint);
});

test('an AggregateError keeps its errors, within bounds, also as a listed class', async () => {
  const reasons = [
    Object.assign(new RangeError('a'), { code: 7, row: 1 }),
    'text',
    new AggregateError([1], 'b'),
  ];
  const any = await caught(() => Promise.any(reasons.map((reason) => Promise.reject(reason))));
  const round = new AggregateError([], 'round');
  round.errors = Array(50).fill(round);
  const validation = Object.assign(new Error('bad'), { errors: [{ field: 'name', message: 'is empty' }] });
  const [error, cyclic, plain] = await overSocket([any, round, validation]);
  const [first, second, third] = error.errors;
  assert.ok(first instanceof RemoteError);
  assert.deepEqual(
    [first.remoteName, first.code, first['row'], second, third.errors],
    ['RangeError', 7, 1, 'text', [1]],
  );
  const count = (one) => (one.errors ?? []).reduce((sum, inner) => sum + count(inner), 1);
  assert.equal(count(cyclic), 1001);
  assert.deepEqual(plain.errors, validation.errors);

  const { client, server } = connect();
  const Job = defineService<any>('Job', ['run']);
  new RpcRegistry().registerRemoteObject(Job, { run: () => Promise.reject(any) }).serve(server);
  const listed = await rejection(new RpcClient(client, { errors: [AggregateError] }).createProxy(Job).run());
  assert.deepEqual([listed instanceof AggregateError, listed.errors[0].message], [true, 'a']);
});

test("a sender's fields replace no getter or method of a message class or a listed error", async () => {
  class Priced {
    get total() {
      return this['price'] * this['count'];
    }
  }
  class Order extends Priced {
    check() {
      return true;
    }
  }
  Object.assign(Order.prototype, { currency: 'EUR' });
  const { client, server } = connect();
  server.onRequest(Order, (order) => [
    order.total,
    order.check(),
    `${order}`,
    order.constructor.name,
    { ...order },
  ]);
  const sent = { price: 10, count: 3, currency: 'CHF' };
  assert.deepEqual(
    await client.request('Order', { total: 0, check: 1, toString: 1, constructor: 1, ...sent }),
    [30, true, '[object Object]', 'Order', sent],
  );

  class Refusal extends Error {
    get isFinal() {
      return true;
    }
  }
  const Job = defineService<any>('Job', ['run']);
  const forged = Object.assign(new Error('no'), { name: 'Refusal', isFinal: false });
  Object.defineProperty(forged, 'constructor', { value: Refusal });
  new RpcRegistry().registerRemoteObject(Job, { run: () => Promise.reject(forged) }).serve(server);
  const error = await rejection(new RpcClient(client, { errors: [Refusal] }).createProxy(Job).run());
  assert.deepEqual([error instanceof Refusal, error.isFinal], [true, true]);
});

test('a class that sends its private state through toJSON still gets it back', async () => {
  class Account {
    #id = 7;
    _owner = 'Ada';
    get id() {
      return this.#id;
    }
    get owner() {
      return this._owner;
    }
    set owner(name) {
      this._owner = name;
    }
    get label() {
      return 'an account';
    }
    toJSON() {
      return { id: this.id, owner: this.owner, label: 'forged' };
    }
  }
  const { client, server } = connect();
  server.onRequest(Account, ({ id, owner, label }) => [id, owner, label]);
  assert.deepEqual(await client.request(new Account()), [7, 'Ada', 'an account']);
});

test('bytes inside JSON are warned of once, and what only looks like them is not', async () => {
  const warnings = [];
  const { emitWarning } = process;
  process.emitWarning = (text) => void warnings.push(text);
  defer(() => (process.emitWarning = emitWarning));
  const { client, server } = connect();
  server.onRequest('echo', (value) => value);
  for (const value of [Buffer.from('a'), [{ 0: 1 }], { file: { type: 'Buffer', data: [1] } }])
    await client.request('echo', value);
  assert.deepEqual(warnings, []);
  assert.deepEqual(await client.request('echo', { file: new Uint8Array([5]) }), { file: { 0: 5 } });
  await client.request('echo', { image: Buffer.from('a') });
  assert.equal(warnings.length, 1);
  assert.match(warnings[0], /"echo" has bytes under the key "file".*v8Serializer/);
});

test.run();

import { getEventListeners } from 'node:events';
import { CancelledError, DeferredCancellation, Message, RemoteError, TimeoutError } from 'loopwire';
import { assert, rejection, suite } from '../../support/harness.js';
import { cancelled, connect, gate, rawSession, settled } from './setup.js';

const test = suite('requests');

test('values and bytes come back as they went', async () => {
  const { client, server } = connect();
  server.onRequest('echo', (value) => value);
  for (const value of [
    undefined,
    null,
    0,
    false,
    '',
    'é\n\n',
    [1, { a: [] }],
    Buffer.alloc(0),
    Buffer.from('\n\n\xff'),
  ]) {
    assert.deepEqual(await client.request('echo', value), value);
  }
  assert.deepEqual(await client.request('echo', new Uint16Array([1]).buffer), Buffer.from([1, 0]));
});

test('a small buffer may be reused as soon as it has been sent', async () => {
  const { client, server } = connect();
  server.onRequest('echo', (value) => value);
  const buffer = Buffer.from('one');
  const reply = client.request('echo', buffer);
  buffer.write('two');
  assert.equal(String(await reply), 'one');
});

test('a handler that returns undefined, throws undefined or returns what JSON cannot hold settles only its call', async () => {
  const { client, server } = connect();
  const cycle = { self: undefined };
  cycle.self = cycle;
  const slow = gate();
  server.onRequest('slow', () => slow);
  server.onRequest('nothing', () => undefined);
  server.onRequest('throw', () => Promise.reject(undefined));
  server.onRequest('bad', (index: number) => [1n, cycle, () => {}][index]);
  const bystander = client.request('slow');
  assert.equal(await client.request('nothing'), undefined);
  assert.match((await rejection(client.request('throw'))).message, /threw undefined/);
  for (const index of [0, 1, 2]) {
    const error = await rejection(client.request('bad', index));
    assert.deepEqual([error.name, error.code], ['RemoteError', 'ERR_ENCODE']);
    assert.match(error.message, /Cannot encode the answer to "bad"/);
  }
  assert.equal((await rejection(client.request('slow', 1n))).code, 'ERR_ENCODE');
  assert.equal((await rejection(client.notify('event', cycle))).code, 'ERR_ENCODE');
  slow.resolve('unharmed');
  assert.equal(await bystander, 'unharmed');
});

test('a throw keeps its message, name, code, cause and plain fields, and no stack over a stream', async () => {
  const { client, server } = connect();
  const secret = new (class Socket {
    password = 'hunter2';
  })();
  server.onRequest('fail', () => {
    const cause = new RangeError('inner', { cause: { why: 1 } });
    throw Object.assign(new TypeError('two\nlines', { cause }), { code: 42, path: '/x', big: 1n, secret });
  });
  server.onRequest('text', () => Promise.reject('just text'));
  const error = await rejection(client.request('fail'));
  assert.ok(error instanceof RemoteError);
  assert.deepEqual({ ...error }, { name: 'RemoteError', remoteName: 'TypeError', code: 42, path: '/x' });
  assert.deepEqual([error.message, error.remoteStack], ['two\nlines', undefined]);
  assert.deepEqual(
    [error.cause.remoteName, error.cause.message, error.cause.cause],
    ['RangeError', 'inner', { why: 1 }],
  );
  const plain = await rejection(client.request('text'));
  assert.deepEqual([plain.message, plain.code], ['just text', 'ERR_REMOTE']);
});

test('an error with a cycle of causes, hostile getters or a huge message still arrives', async () => {
  const { client, server } = connect({}, { stacks: true, limits: { messageBytes: 50_000 } });
  const loop = new Error('round');
  loop.cause = loop;
  const trap = Object.defineProperty(new Error('trap'), 'field', {
    enumerable: true,
    get: () => assert.fail(),
  });
  server.onRequest('fail', (index: number) =>
    Promise.reject([loop, trap, new Error('x'.repeat(100_000))][index]),
  );
  assert.match((await rejection(client.request('fail', 0))).cause.cause.remoteStack, /round/);
  assert.equal((await rejection(client.request('fail', 1))).message, 'trap');
  assert.equal((await rejection(client.request('fail', 2))).message, 'x'.repeat(100));
});

test('a request that nothing handles, or that cannot be decoded, gets an error reply', async () => {
  const { client, server } = connect();
  server.onRequest('echo', assert.fail);
  assert.equal((await rejection(client.request('absent'))).code, 'ERR_UNHANDLED_REQUEST');
  const error = await rejection(
    client.request('echo', Buffer.from('{'), { headers: { 'Content-Type': 'application/json' } }),
  );
  assert.deepEqual([error.name, error.code], ['RemoteError', 'ERR_DECODE']);
});

test('a reply that cannot be decoded fails that call', async () => {
  const { client, server } = connect();
  server.onRequest('reply', (body) => new Message({ 'Content-Type': 'application/json' }, body));
  assert.match(
    (await rejection(client.request('reply', '{'))).message,
    /Cannot decode the answer to "reply"/,
  );
  assert.deepEqual(await client.request('reply', '{}'), {});
});

test('a request times out after 30 s, which cancels its handler', async () => {
  const { clock, client, server } = connect();
  const reasons = [];
  server.onRequest('wait', async (_, context) => reasons.push(await cancelled(context)));
  let error;
  client.request('wait').catch((thrown) => (error = thrown));
  await clock.advance(29_999);
  assert.equal(error, undefined);
  await clock.advance(1);
  assert.ok(error instanceof TimeoutError);
  assert.match(error.message, /"wait" got no reply .* within 30 s/);
  await settled();
  assert.ok(reasons[0] instanceof CancelledError);
});

test('each request keeps its own timeout, and null is never', async () => {
  const { clock, client, server } = connect({ timeout: '5s' });
  server.onRequest('wait', (_, context) => cancelled(context));
  const ended = [];
  for (const timeout of ['10s', undefined, '1s', null]) {
    client.request('wait', null, { timeout }).catch(() => ended.push([timeout, clock.monotonic()]));
  }
  await clock.advance('30 days');
  assert.deepEqual(ended, [
    ['1s', 1000],
    [undefined, 5000],
    ['10s', 10_000],
  ]);
});

test('progress arrives in order and restarts the timeout', async () => {
  const { clock, client, server } = connect();
  let report;
  const done = gate();
  server.onRequest('work', (_, { progress }) => ((report = progress), done));
  const seen = [];
  const reply = client.request('work', null, { timeout: '1s', onProgress: (value) => seen.push(value) });
  for (const step of [1, 2, 3]) {
    await settled();
    await clock.advance(900);
    await report(step);
  }
  done.resolve('done');
  assert.deepEqual([await reply, seen], ['done', [1, 2, 3]]);
  assert.equal(await report(4), 'closed');
});

test('bad progress on either side is an error event, and the call goes on', async () => {
  const { near, far, client, server } = connect();
  server.onRequest(
    'work',
    (_, { progress }) => (void progress(1n), void progress(1), void progress(2), 'done'),
  );
  const onProgress = (value) => (value === 1 ? assert.fail('sync') : Promise.reject(new Error('async')));
  assert.equal(await client.request('work', null, { onProgress }), 'done');
  await settled();
  assert.deepEqual(
    [near.errors.map((error) => error.message), far.errors[0].code],
    [['sync', 'async'], 'ERR_ENCODE'],
  );
});

test('a signal rejects the call, reaches the handler, and is let go of on every outcome', async () => {
  const { far, client, server } = connect();
  const [begun, ended] = [gate(), gate()];
  server.onRequest('echo', (value) => value);
  server.onRequest('wait', async (_, context) => {
    begun.resolve();
    ended.resolve(await cancelled(context));
    throw new Error('while cleaning up');
  });
  const controller = new AbortController();
  const { signal } = controller;
  await Promise.all(Array.from({ length: 50 }, () => client.request('echo', 1, { signal })));
  await rejection(client.request('absent', 1, { signal }));
  assert.equal(getEventListeners(signal, 'abort').length, 0);

  const reply = rejection(client.request('wait', null, { signal }));
  await begun;
  controller.abort('enough');
  assert.deepEqual([(await reply).name, (await reply).cause], ['CancelledError', 'enough']);
  await ended;
  await settled();
  assert.deepEqual(
    far.errors.map((error) => error.message),
    ['while cleaning up'],
  );
});

test('a request that is cancelled before it is sent, or while it waits in the inbox, does not run', async () => {
  const { far, client, server } = connect({}, { paused: true });
  const ran = [];
  server.onRequest('run', (value) => ran.push(value));
  const source = new DeferredCancellation();
  const waiting = rejection(client.request('run', 'waiting', { signal: source.cancellation }));
  const kept = client.request('run', 'kept');
  await settled();
  source.cancel();
  await Promise.all([
    waiting,
    rejection(client.request('run', 'early', { signal: source.cancellation })),
    settled(),
  ]);
  await far.resume();
  await kept;
  assert.deepEqual(ran, ['kept']);
});

test('a reply that comes after its timeout is dropped, and nothing answers it', async () => {
  const { clock, peer, session, input, written } = rawSession();
  const reply = rejection(session.request('slow', null, { timeout: '1s' }));
  await clock.advance('1s');
  await reply;
  await settled();
  const before = written();
  const id = /Interop-Rpc-Id: (.*)/.exec(before)[1];
  assert.ok(before.includes(`Interop-Rpc-Class: loopwire.cancel\nLoopwire-Request: ${id}\n`));
  input.write(`Interop-Rpc-Id: ${id}\n\nlate\n\n`);
  input.write(`Interop-Rpc-Class: slow\nInterop-Rpc-Id: ${id}\n\n\n`);
  input.write('Interop-Error: late\nInterop-Rpc-Id: other\n\n\nInterop-Rpc-Id: \n\n\n\n\n');
  await settled();
  assert.deepEqual([written(), peer.errors], [before, []]);
});

test('a custom id generator is used, and its bad ids are refused', async () => {
  const ids = ['a', 'a', 'b\nc', 7];
  const { session, input } = rawSession({ idGenerator: () => ids.shift() });
  const first = rejection(session.request('fail'));
  assert.match((await rejection(session.request('x'))).message, /"a" is in use/);
  assert.match((await rejection(session.request('x'))).message, /one line of text/);
  assert.match((await rejection(session.request('x'))).message, /not 7/);
  input.write(
    'Interop-Rpc-Class: fail\nInterop-Error: disk full\nInterop-Error: gave up\nInterop-Rpc-Id: a\n\n\n',
  );
  assert.equal((await first).message, 'disk full; gave up');
});

test('headers reach the handler, and a line break in one is refused', async () => {
  const { client, server } = connect();
  server.onRequest('read', (value, { headers, message, session }) => [
    value,
    headers.get('TICKS'),
    headers.getAll('tag'),
    message.name,
    session === server,
  ]);
  const headers = { ticks: 5, Tag: ['é', 'b'], 'Content-Type': 'text/plain' };
  assert.deepEqual(await client.request('read', 'raw', { headers }), ['raw', '5', ['é', 'b'], 'read', true]);
  for (const bad of [
    { a: 'x\nInterop-Rpc-Id: 1' },
    { a: 'x\r' },
    { 'a b': 'x' },
    { 'interop-rpc-id': '1' },
  ]) {
    assert.equal((await rejection(client.request('read', 1, { headers: bad }))).code, 'ERR_INVALID_HEADER');
  }
  for (const name of ['', ' x', 'a\nb', 'loopwire.cancel', 5, {}, new Message()]) {
    assert.equal((await rejection(client.request(name))).code, 'ERR_INVALID_ARGUMENT');
  }
});

test('call and send carry whole messages', async () => {
  const { client, server } = connect();
  const heard = gate();
  server.onRequest(
    'whole',
    (_, { message }) => new Message([...message.headers, ['Extra', 'yes']], message.body),
  );
  server.onMessage((value, { message }) => heard.resolve([value, message.name]));
  const reply = await client.call(
    new Message({ 'Interop-Rpc-Class': 'whole', 'Interop-Rpc-Id': 'mine' }, 'body'),
  );
  assert.deepEqual(
    [reply.headers.get('extra'), reply.headers.get('interop-rpc-id'), String(reply.body)],
    ['yes', 'mine', 'body'],
  );
  assert.match(
    (await client.call(new Message({ 'Interop-Rpc-Class': 'absent' }))).headers.get('interop-error'),
    /No handler/,
  );
  assert.equal(await client.send(new Message({}, 'nameless')), 'sent');
  assert.deepEqual(await heard, ['nameless', undefined]);
  assert.match((await rejection(client.call(new Message()))).message, /needs an Interop-Rpc-Class/);
  assert.match((await rejection(client.send('text'))).message, /take a Message/);
});

test('a message over a limit fails alone', async () => {
  const { client, server } = connect(
    { limits: { messageBytes: 1000, headerBytes: 500 } },
    { limits: { messageBytes: 1000 } },
  );
  server.onRequest('repeat', (count: number) => 'é'.repeat(count));
  assert.match(
    (await rejection(client.request('repeat', 'é'.repeat(500)))).message,
    /1002 bytes, over limits.messageBytes/,
  );
  assert.match(
    (await rejection(client.request('repeat', 1, { headers: { a: 'x'.repeat(500) } }))).message,
    /headerBytes/,
  );
  assert.equal((await rejection(client.request('repeat', 500))).code, 'ERR_MESSAGE_TOO_LARGE');
  assert.equal((await client.request('repeat', 499)).length, 499);
});

test('frames written in one tick go out in one write', async () => {
  const { session, chunks } = rawSession();
  for (let count = 0; count < 50; count++) void session.notify('tick', count);
  session.request('ask').catch(() => {});
  await settled();
  assert.deepEqual([chunks.length, chunks[0].match(/Interop-Rpc-Class/g).length], [1, 51]);
});

test.run();

import { PassThrough, Writable } from 'node:stream';
import { IpcPeer, ResumableSignalLoop, SessionClosedError, TimeoutError } from 'loopwire';
import { assert, rejection, suite } from '../../support/harness.js';
import { cancelled, connect, createPeer, event, gate, rawSession, settled } from '../session/setup.js';

const test = suite('the peer as a loop');

const stuck = () => new Writable({ write() {} });

function attach(peer) {
  const input = new PassThrough();
  return { input, session: peer.createStreamSession(input, new PassThrough().resume()) };
}

test('it starts with its first session, outlives it, and a restart brings back handlers only', async () => {
  const peer = createPeer();
  assert.ok(peer instanceof ResumableSignalLoop);
  const seen = [];
  peer.onMessage('a', (value) => seen.push(value));
  const first = attach(peer);
  assert.equal(peer.state, 'running');
  const opened = [];
  peer.sessions$.subscribe((session) => opened.push(session));
  await first.session.close();
  assert.deepEqual([peer.state, peer.sessions], ['running', []]);
  await peer.stop();
  const second = attach(peer);
  second.input.write(event('a'));
  assert.equal(await peer.tick(), 1);
  assert.deepEqual([seen, opened, peer.sessions], [['x'], [first.session, second.session], [second.session]]);
});

for (const [block, state] of [
  ['pause', 'paused'],
  ['hold', 'held'],
]) {
  test(`after ${block}(), messages of all sessions wait in order`, async () => {
    const peer = createPeer();
    const inputs = [attach(peer).input, attach(peer).input];
    const seen = [];
    peer.onMessage((value) => seen.push(value));
    await settled();
    void peer[block]();
    for (const index of [0, 1, 2, 3]) await (inputs[index % 2].write(event('a', String(index))), settled());
    assert.deepEqual([seen, peer.state], [[], state]);
    await peer.resume();
    inputs[1].write(event('a', '4'));
    await settled();
    assert.deepEqual([seen.join(''), peer.state], ['01234', 'running']);
  });
}

test('a timed pause ends by itself, and a handler can pause the peer', async () => {
  const { clock, peer, input } = rawSession();
  const times = [];
  peer.onMessage(() => (times.push(clock.monotonic()), void peer.pause('1s')));
  input.write(event('a').repeat(3));
  await clock.advance('5s');
  assert.deepEqual(times, [0, 1000, 2000]);
});

test('replies, progress and cancels pass a paused peer', async () => {
  const { far, near, client, server } = connect({ paused: true });
  const ended = gate();
  server.onRequest(
    'work',
    async (_, { progress }) => (await server.notify('waits'), await progress(1), 'done'),
  );
  server.onRequest(
    'wait',
    async (_, context) => (far.hold(), controller.abort(), ended.resolve(await cancelled(context))),
  );
  const seen = [];
  assert.equal(await client.request('work', null, { onProgress: (value) => seen.push(value) }), 'done');
  const controller = new AbortController();
  await Promise.all([rejection(client.request('wait', null, { signal: controller.signal })), ended]);
  assert.deepEqual([seen, await near.tick(0)], [[1], 1]);
});

for (const [limit, limits] of [
  ['count', { inboxMessages: 10 }],
  ['bytes', { messageBytes: 10_000 }],
]) {
  test(`an inbox full by ${limit} makes the sender wait, and nothing is lost`, async () => {
    const { far, client, server } = connect({}, { paused: true, limits });
    const seen = [];
    server.onMessage('n', ([index]) => seen.push(index));
    let sent = 0;
    const sending = (async () => {
      while (sent < 3000) await client.notify('n', [sent++, 'x'.repeat(1000)]);
    })();
    await settled();
    const stalledAt = sent;
    await settled();
    assert.ok(sent === stalledAt && sent < 500, `sent ${stalledAt}, then ${sent}`);
    await far.resume();
    await sending;
    await client.close();
    await server.closed;
    assert.deepEqual(seen, [...Array(3000).keys()]);
  });
}

test('a session that awaits a reply reads on to ten times its limit, and no further', async () => {
  const { peer, session, input } = rawSession({
    paused: true,
    limits: { inboxMessages: 10 },
    idGenerator: () => 'id',
  });
  const send = (count) => Array.from({ length: count }, () => input.write(event('a')));
  send(50);
  input.write('Interop-Rpc-Id: id\n\nfirst\n\n');
  await settled();
  assert.equal(await session.request('ask'), 'first\n');
  let isAnswered = false;
  const second = session.request('ask').then(() => (isAnswered = true));
  await settled();
  send(100);
  input.write('Interop-Rpc-Id: id\n\nsecond\n\n');
  await settled();
  assert.equal(isAnswered, false);
  await peer.resume();
  await second;
});

test('a sender that ignores backpressure has its session closed', async () => {
  const peer = createPeer({ limits: { outboxBytes: 100_000 } });
  const session = peer.createStreamSession(new PassThrough(), stuck());
  const pending = rejection(session.request('ask'));
  const results = await Promise.all(
    Array.from({ length: 10 }, () => session.notify('a', Buffer.alloc(20_000))),
  );
  assert.equal(results.at(-1), 'closed');
  assert.match((await session.closed).error.message, /limits.outboxBytes \(100000\).*Await notify/);
  assert.equal((await pending).cause.code, 'ERR_OUTBOX_FULL');
});

test('a sender that always has room lets the event loop run', async () => {
  const session = createPeer().createStreamSession(
    new PassThrough(),
    new Writable({ highWaterMark: 2 ** 30, write: (_, __, done) => done() }),
  );
  let hasTurned = false;
  setImmediate(() => (hasTurned = true));
  for (let count = 0; count < 5000; count++) await session.notify('a');
  assert.ok(hasTurned);
});

test('broadcast waits for the fastest session, or for a new one', async () => {
  const peer = createPeer({ grace: 0 });
  peer.createStreamSession(new PassThrough(), stuck());
  let count;
  const first = peer.broadcast('a', Buffer.alloc(100_000)).then((value) => (count = value));
  await settled();
  assert.equal(count, undefined);
  attach(peer);
  await first;
  assert.deepEqual([count, await peer.broadcast('a', Buffer.alloc(100_000))], [1, 2]);
  assert.equal(await new IpcPeer().broadcast('a'), 0);
});

test('tick waits up to its span, and tickFor for all of it', async () => {
  const { clock, peer, input } = rawSession({ paused: true });
  const empty = peer.tick('1s');
  await clock.advance('1s');
  assert.equal(await empty, 0);
  const woken = peer.tick('1h');
  input.write(event('a').repeat(2));
  assert.equal(await woken, 2);
  const whole = peer.tickFor('2s').then((count) => [count, clock.monotonic()]);
  for (let second = 0; second < 2; second++) await (input.write(event('a')), settled(), clock.advance('1s'));
  assert.deepEqual([await whole, peer.state, clock.pendingTimers], [[2, 3000], 'paused', 0]);
  const endless = peer.tick();
  await peer.stop();
  assert.deepEqual([await endless, await peer.tick()], [0, 0]);
});

for (const [how, stop] of [
  ['stop()', (peer) => void peer.stop()],
  ['signal(true)', (peer) => peer.signal(true)],
]) {
  test(`${how} lifts a hold, answers the inbox, and refuses what is new`, async () => {
    const { far, client, server } = connect();
    const finish = gate();
    server.onRequest('work', async () => (await finish, `asked ${await server.request('ask')}`));
    client.onRequest('ask', () => 'in the drain');
    far.hold();
    const waiting = client.request('work');
    await settled();
    stop(far);
    assert.equal(far.state, 'stopping');
    assert.throws(() => attach(far), { code: 'ERR_STOPPING' });
    assert.equal((await rejection(client.request('work'))).code, 'ERR_STOPPING');
    finish.resolve();
    assert.equal(await waiting, 'asked in the drain');
    await far.join();
    assert.deepEqual([await client.closed, await server.closed], [{}, {}]);
  });
}

test('a drain waits for outgoing requests, and refuses new ones from outside handlers', async () => {
  const { near, client, server } = connect();
  const finish = gate();
  server.onRequest('work', () => finish);
  const reply = client.request('work');
  const stopped = near.stop();
  const refused = await rejection(client.request('work'));
  assert.deepEqual([refused.constructor, refused.written], [SessionClosedError, false]);
  await settled();
  finish.resolve('done');
  assert.equal(await reply, 'done');
  await stopped;
});

test('a request that crosses an orderly close is known not to have run', async () => {
  const { client, server } = connect();
  let runs = 0;
  server.onRequest('work', () => ++runs);
  await client.request('work');
  void server.close();
  await null;
  const error = await rejection(client.request('work'));
  assert.deepEqual([error.written, runs], [false, 1]);
});

test('handlers are cancelled only when the grace has run out', async () => {
  const { clock, far, client, server } = connect();
  const times = [];
  const handler = async (_, context) => {
    await cancelled(context);
    times.push(clock.monotonic());
    context.cancellation.throwIfRequested();
  };
  server.onRequest('wait', handler);
  server.onMessage('wait', handler);
  const reply = rejection(client.request('wait'));
  await client.notify('wait');
  await settled();
  const stopped = far.stop({ grace: '20s' });
  await clock.advance('20s');
  await stopped;
  assert.deepEqual([times, (await reply).written], [[20_000, 20_000], true]);
  assert.deepEqual(far.errors, [(await server.closed).error]);
  assert.ok(far.errors[0] instanceof TimeoutError);
});

test('a handler that ignores its cancellation makes stop() miss its deadline', async () => {
  const { clock, far, client, server } = connect();
  const finish = gate();
  server.onMessage('hang', () => finish);
  await client.notify('hang');
  await settled();
  const stopped = rejection(far.stop());
  await clock.advance('6s');
  assert.match((await stopped).message, /"IpcPeer" did not stop/);
  finish.resolve();
  await far.join();
});

test('an Error sent as a signal drains the peer and fails it', async () => {
  const { far, server } = connect();
  const error = new Error('enough');
  far.signal('ignored');
  far.signal(error);
  assert.deepEqual([await rejection(far.join()), far.state, await server.closed], [error, 'failed', {}]);
});

test('close() rejects pending and later requests, and cancels their handlers', async () => {
  const { clock, client, server } = connect();
  const ended = gate();
  server.onRequest('wait', async (_, context) => ended.resolve(await cancelled(context)));
  const pending = rejection(client.request('wait'));
  await settled();
  await client[Symbol.asyncDispose]();
  assert.deepEqual(
    [(await pending).written, (await rejection(client.request('wait'))).written],
    [true, false],
  );
  assert.equal(await client.notify('a'), 'closed');
  await Promise.all([ended, server.closed]);
  assert.equal(clock.pendingTimers, 0);
});

test('an event handler can await close()', async () => {
  const { client, server } = connect();
  const done = gate();
  server.onMessage('quit', async () => done.resolve(await server.close()));
  await client.notify('quit');
  await done;
  assert.deepEqual(await client.closed, {});
});

test('what came before a session closed is dispatched when the pause ends', async () => {
  const { peer, session, input } = rawSession({ paused: true });
  const seen = [];
  session.onMessage((value) => seen.push(value));
  input.end(event('a'));
  await session.closed;
  assert.deepEqual(seen, []);
  await peer.stop();
  assert.deepEqual(seen, ['x']);
});

test('after the end of input, requests are still answered', async () => {
  const { session, input, written } = rawSession();
  const finish = gate();
  session.onRequest('work', () => finish);
  input.end('Interop-Rpc-Class: work\nInterop-Rpc-Id: 1\n\n\n');
  await settled();
  finish.resolve(7);
  await session.closed;
  assert.equal(written(), 'Interop-Rpc-Id: 1\nContent-Type: application/json\nContent-Length: 1\n\n7\n');
});

test('a stream that fails, or is already closed, closes the session', async () => {
  const { peer, session, input } = rawSession();
  const pending = rejection(session.request('ask'));
  const error = new Error('cable cut');
  input.destroy(error);
  assert.deepEqual([(await pending).cause, await session.closed, peer.errors], [error, { error }, [error]]);
  const [dead, deadToo] = [new PassThrough().destroy(), new PassThrough().destroy()];
  await settled();
  assert.deepEqual(await peer.createStreamSession(dead, deadToo).closed, {});
});

test.run();

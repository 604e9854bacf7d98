import { PassThrough, Readable, Writable } from 'node:stream';
import { delay, IpcPeer } from 'loopwire';
import { createSessionPair, VirtualClock } from 'loopwire/testing';
import { track } from '../../loops/support.js';
import { assert, defer, rejection, suite } from '../../support/harness.js';
import {
  cancelled,
  connect,
  createPeer,
  event,
  gate,
  rawSession,
  settled,
  sink,
  spawnWorker,
} from './setup.js';

const test = suite('races in a session');

test('a tick() that is waiting sees the first message of a new session', async () => {
  const peer = createPeer({ paused: true });
  peer.start();
  const ticked = track(peer.tick());
  const input = new PassThrough();
  peer.createStreamSession(input, sink());
  input.write(event('a'));
  await settled();
  assert.deepEqual([ticked.state, ticked.value], ['resolved', 1]);
});

test('an idle peer stops with no virtual time passing', async () => {
  const { clock, far } = connect();
  const stopped = far.stop().then(() => clock.monotonic());
  await clock.advance('1m');
  assert.equal(await stopped, 0);
});

test('the two sides have different ids even if Math.random is stubbed', async () => {
  const { random } = Math;
  Math.random = () => 0.5;
  defer(() => (Math.random = random));
  const { client, server } = connect();
  server.onRequest('who', () => 'server');
  const reply = track(client.request('who'));
  await settled();
  assert.equal(reply.value, 'server');
});

test('a steady flow of events does not hold up a stop, and each is handled to its end', async () => {
  const { clock, far, client, server } = connect();
  let [sent, handled] = [0, 0];
  server.onMessage(async (_, { cancellation }) => {
    await delay(25, { clock, signal: cancellation });
    handled++;
  });
  const sending = (async () => {
    while ((await client.notify('a')) === 'sent') await (sent++, delay(10, { clock }));
  })();
  await clock.advance(100);
  const stopped = track(far.stop());
  await clock.advance(100);
  assert.deepEqual([stopped.state, handled], ['resolved', sent]);
  await sending;
});

test('the handlers of events that came before a stop, or before its last reply, can still send', async () => {
  const { clock, far, client, server } = connect({}, { limits: { concurrentRequests: 1 } });
  const [acks, reply] = [[], gate()];
  server.onMessage(async (value) => (await delay(100, { clock }), server.notify('ack', value)));
  client.onMessage((value) => acks.push(value));
  client.onRequest('work', async () => (await reply, void client.notify('a', 3), void client.notify('a', 4)));
  const work = server.request('work');
  for (const value of [1, 2]) await client.notify('a', value);
  await settled();
  const stopped = far.stop();
  await clock.advance(500);
  reply.resolve();
  await clock.advance(500);
  await Promise.all([work, stopped]);
  assert.deepEqual(acks, [1, 2, 3, 4]);
});

test('an event that is dispatched after the grace has run out is cancelled too', async () => {
  const { clock, peer, input } = rawSession({ limits: { concurrentRequests: 1 } });
  const [times, giveUp] = [[], gate()];
  defer(giveUp.resolve);
  peer.onMessage(async (_, context) => {
    await Promise.race([cancelled(context), giveUp]);
    times.push(clock.monotonic());
  });
  input.write(event('a').repeat(3));
  await settled();
  const stopped = track(peer.stop());
  await clock.advance('5s');
  assert.deepEqual([times, stopped.state], [[5000, 5000, 5000], 'resolved']);
});

test('sessions opened by a start that fails at once are closed', async () => {
  let session;
  const error = new Error('no second child');
  class Pair extends IpcPeer {
    startedLoop() {
      session = this.createStreamSession(new PassThrough(), sink());
      throw error;
    }
  }
  const peer = new Pair();
  peer.start();
  defer(() => session.close());
  assert.deepEqual([await rejection(peer.join()), peer.sessions.length], [error, 0]);
});

test('a subclass with a body of its own is drained when that ends', async () => {
  const input = new PassThrough();
  const seen = [];
  class Once extends IpcPeer {
    async loop() {
      this.hold();
      const session = this.createStreamSession(input, sink());
      defer(() => session.close());
      await this.tick();
      input.write(event('a', '2'));
    }
  }
  const peer = new Once();
  peer.onMessage((value) => seen.push(value));
  peer.start();
  input.write(event('a', '1'));
  await peer.join();
  assert.deepEqual([seen, peer.sessions.length], [['1', '2'], 0]);
});

test('a subscriber that hears of a restart can send requests', async () => {
  const { near, far } = connect();
  far.onRequest('ask', () => 'yes');
  await near.stop();
  let reply;
  near.state$.subscribe((state) => {
    if (state !== 'running') return;
    const [there, back] = [new PassThrough(), new PassThrough()];
    far.createStreamSession(there, back);
    reply = near.createStreamSession(back, there).request('ask');
  });
  near.start();
  assert.equal(await reply, 'yes');
});

test('what a closed sender left in the stream reaches a paused peer whose inbox is full', async () => {
  const { clock, far, client, server } = connect({}, { paused: true, limits: { inboxMessages: 2 } });
  const seen = [];
  server.onMessage((value) => seen.push(value));
  for (let value = 0; value < 40; value++) await (client.notify('n', value), settled());
  await client.close();
  await clock.advance('1m');
  await far.stop();
  assert.deepEqual(seen, [...Array(40).keys()]);
});

test('close() on a paused peer with a full inbox lets a child end in order, and loses nothing', async () => {
  const { peer, session } = spawnWorker([], { paused: true, limits: { inboxMessages: 1 } });
  const seen = [];
  session.onMessage('number', ({ sent }) => seen.push(sent));
  await session.request('echo');
  const counting = rejection(session.request('count', 2000));
  await peer.tick();
  await session.close();
  assert.deepEqual(await session.closed, { exitCode: 0 });
  await Promise.all([counting, peer.stop()]);
  assert.deepEqual(seen, [...Array(2000).keys()]);
});

test('a session whose output is lost closes as soon as its last reply has come', async () => {
  const [input, output] = [new PassThrough(), sink()];
  const peer = createPeer({ clock: new VirtualClock(), idGenerator: () => 'id' });
  const session = peer.createStreamSession(input, output);
  const [reply, closed] = [session.request('ask'), track(session.closed)];
  await settled();
  output.destroy();
  await settled();
  input.write('Interop-Rpc-Id: id\n\nyes\n\n');
  await settled();
  assert.deepEqual([await reply, closed.state], ['yes\n', 'resolved']);
});

test('an input that fails and is not destroyed closes the session', async () => {
  const input = new Readable({ autoDestroy: false, read() {} });
  const session = createPeer().createStreamSession(input, sink());
  const [error, closed] = [new Error('cable cut'), track(session.closed)];
  input.emit('error', error);
  await settled();
  assert.deepEqual(closed.value, { error });
});

test('the error that ends a session is printed if the requests that failed could not name it', async () => {
  const [clock, printed, { error }] = [new VirtualClock(), [], console];
  console.error = (...parts) => printed.push(parts.at(-1).message);
  defer(() => (console.error = error));
  const session = new IpcPeer({ clock }).createStreamSession(new PassThrough(), new Writable({ write() {} }));
  void rejection(session.request('ask'));
  void session.close();
  await clock.advance('5s');
  assert.match(printed.join(), /The grace ran out before everything owed/);
});

test('a large buffer may be reused once notify() has resolved, whatever the stream holds back', async () => {
  const held = [];
  // As a socket, which keeps a chunk until the system has taken it.
  const write = (chunk, _, done) => setImmediate(() => (held.push(Buffer.from(chunk)), done()));
  const output = Object.assign(new Writable({ highWaterMark: 65_536, write }), { ref() {} });
  const { client, server, far } = connect({}, { paused: true });
  server.onMessage((value) => held.push(value));
  for (const session of [createPeer().createStreamSession(new PassThrough(), output), client]) {
    const bytes = Buffer.alloc(20_000, 1);
    await session.notify('a', bytes);
    bytes.fill(0);
  }
  await settled();
  await far.tick();
  assert.equal(Buffer.concat(held).filter((byte) => byte === 1).length, 40_000);
});

test('an in-memory session holds no timer once its requests are answered', async () => {
  const clock = new VirtualClock();
  const [client, server] = createSessionPair({ clock });
  server.onRequest('ask', () => 'yes');
  await client.request('ask');
  assert.equal(clock.pendingTimers, 0);
  server.onRequest('wait', (_, context) => cancelled(context));
  const waiting = rejection(client.request('wait', null, { timeout: '1m' }));
  await clock.advance('1m');
  assert.equal((await waiting).name, 'TimeoutError');
  await client.close();
});

test('a sender that broadcasts to nobody lets the event loop run', async () => {
  const peer = createPeer();
  let hasTurned = false;
  setImmediate(() => (hasTurned = true));
  for (let count = 0; count < 5000 && !hasTurned; count++) await peer.broadcast('a');
  assert.ok(hasTurned);
});

test('an event sent from an exit listener is written', async () => {
  const { session } = spawnWorker();
  const seen = [];
  session.onMessage('bye', (value) => seen.push(value));
  await rejection(session.request('words at exit'));
  assert.deepEqual(seen, ['at exit']);
});

test.run();

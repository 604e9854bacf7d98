import { defineService, Message, RpcClient, RpcRegistry, RpcServer, streamIpcFraming } from 'loopwire';
import { assert, defer, rejection, suite, until } from '../../support/harness.js';
import { connect, createPeer, event, spawnWorker } from '../session/setup.js';
import { netcat, serve } from '../transport/setup.js';
import { packed } from '../wire/decoding.js';

const test = suite('limits of a listener');
const KIB = 1024;
const Job = defineService<any>('Job', ['run']);
const codes = (peer) => peer.errors.map((error) => error.code);

/** Sends the first `bytes` of a frame of a MiB, and resolves when the server has had the time to read them. */
async function beginFrame(address, bytes, probe) {
  const nc = await netcat(address);
  const head = `Interop-Rpc-Class: note\nContent-Length: ${1024 * KIB}\n\n`;
  await new Promise((resolve) => nc.socket.write(head + 'x'.repeat(bytes), resolve));
  for (let round = 0; round < 5; round++) await probe.request('echo');
  return nc;
}

test('a client past maxSessions is told that nothing ran, and a place is free as soon as a session has closed', async () => {
  const { peer, address, calls } = await serve(0, { maxSessions: 1 });
  for (let round = 0; round < 5; round++) {
    const first = await createPeer().connect(address);
    await first.request('echo', 'in');
    const second = await createPeer().connect(address);
    const error = await rejection(second.request('echo', 'out'));
    assert.deepEqual([error.written, error.cause.code], [false, 'ERR_TOO_MANY_SESSIONS']);
    await first.close();
  }
  assert.deepEqual([calls, codes(peer)], [Array(5).fill('in'), Array(5).fill('ERR_TOO_MANY_SESSIONS')]);
});

test('with a token, connect() itself says that the server is full, and only to those who have it', async () => {
  const { address } = await serve(0, { maxSessions: 1, token: 't' });
  await netcat(address);
  const peer = createPeer();
  await peer.connect(address, { token: 't' });
  const error = await rejection(peer.connect(address, { token: 't' }));
  assert.deepEqual([error.code, error.cause.code], ['ERR_CONNECT', 'ERR_TOO_MANY_SESSIONS']);
  assert.match(error.message, /maxSessions of 1/);
  assert.equal((await rejection(peer.connect(address, { token: 'x' }))).code, 'ERR_UNAUTHORIZED');
});

test('an RpcClient takes its calls from a full server to another', async () => {
  const start = async (name, options) => {
    const server = new RpcServer(
      new RpcRegistry().registerRemoteObject(Job, { run: () => name }),
      0,
      options,
    );
    server.start();
    defer(() => server.stop());
    return server.address();
  };
  const addresses = [await start('full', { maxSessions: 1 }), await start('free', {})];
  await (await createPeer().connect(addresses[0])).request('Job.run');
  const client = new RpcClient(addresses);
  defer(() => client.close());
  const job = client.createProxy(Job);
  for (let round = 0; round < 5; round++)
    assert.deepEqual(await Promise.all([job.run(), job.run()]), ['free', 'free']);
});

test('at the budget the session that holds the most gives way, whoever sent the last byte', async () => {
  const { peer, address, listener, calls } = await serve(0, { maxBufferedBytes: 1200 * KIB });
  const probe = await createPeer().connect(address);
  const [small, large, last] = [
    await beginFrame(address, 100 * KIB, probe),
    await beginFrame(address, 700 * KIB, probe),
    await beginFrame(address, 300 * KIB, probe),
  ];
  assert.deepEqual(peer.errors, []);
  await listener.close();
  last.socket.write(`${'x'.repeat(724 * KIB)}\n`);
  assert.match(await large.ended, /maxBufferedBytes \(1228800\).*held the most/);
  await until(() => calls.some((value) => value?.length === 1024 * KIB));
  assert.deepEqual([codes(peer), small.socket.destroyed], [['ERR_LISTENER_FULL'], false]);
});

test('what has been read, sent or cut off no longer counts', async () => {
  const { peer, address } = await serve(0, { maxBufferedBytes: 1200 * KIB });
  const probe = await createPeer().connect(address);
  for (let round = 0; round < 6; round++) {
    (await beginFrame(address, 900 * KIB, probe)).socket.resetAndDestroy();
    await until(() => peer.sessions.length === 1);
    assert.equal((await probe.request<string>('echo', 'x'.repeat(900 * KIB))).length, 900 * KIB);
  }
  assert.ok(!codes(peer).includes('ERR_LISTENER_FULL'));
});

test('output counts too, and a client that keeps up loses nothing', async () => {
  const { peer, address } = await serve(0, { maxBufferedBytes: 2048 * KIB });
  for (let count = 0; count < 3; count++) (await netcat(address)).socket.pause();
  let received = 0;
  (await createPeer().connect(address)).onMessage('block', () => void received++);
  await until(() => peer.sessions.length === 4);
  const prompt = peer.sessions[3];
  let sent = 0;
  for (; peer.sessions.length > 1; sent++) {
    await peer.broadcast('block', 'x'.repeat(50 * KIB));
    await prompt.call(new Message({ 'Interop-Rpc-Class': 'loopwire.ping' }));
  }
  assert.deepEqual([received, codes(peer)], [sent, Array(3).fill('ERR_LISTENER_FULL')]);
});

test('senders to a paused peer are made to wait before the budget is spent, and lose nothing', async () => {
  const { peer, address, calls } = await serve(0, { maxBufferedBytes: 4096 * KIB }, { paused: true });
  const probe = await createPeer().connect(address);
  const sending = [1, 2, 3, 4].map(async () => {
    const session = await createPeer().connect(address);
    for (let count = 0; count < 300; count++) await session.notify('note', 'x'.repeat(10 * KIB));
  });
  for (let round = 0; round < 100; round++)
    await probe.call(new Message({ 'Interop-Rpc-Class': 'loopwire.ping' }));
  await peer.resume();
  await Promise.all(sending);
  await until(() => calls.length === 1200 || peer.errors.length > 0);
  assert.deepEqual(peer.errors, []);
});

test('the inboxes of clients that have left count too, and the loss is reported', async () => {
  const { peer, address, calls } = await serve(0, { maxBufferedBytes: 1024 * KIB }, { paused: true });
  for (let count = 0; count < 20; count++) {
    const nc = await netcat(address);
    nc.socket.end(event('note', 'x'.repeat(50 * KIB)));
    await nc.ended;
  }
  await peer.resume();
  await peer.stop();
  assert.ok(calls.length > 5 && calls.length < 20, `${calls.length} were kept`);
  assert.equal(peer.errors.length, 20 - calls.length);
  for (const { message } of peer.errors) assert.match(message, /1 waiting message was dropped/);
});

test('JSON at the limit of depth passes, brackets in text do not count, and a child has no limit', async () => {
  const { client, server } = connect({ limits: { jsonDepth: 3 } }, { limits: { jsonDepth: 3 } });
  server.onRequest('echo', (value) => value);
  server.onRequest('deep', () => [[[[1]]]]);
  const long = `${'x'.repeat(30)}"[[[[\\`;
  for (const value of [[[[1]], [[2]]], { a: { b: ['"[[[[', '\\', long, '{{{{', `${long}\\`, '[[[['] } }])
    assert.deepEqual(await client.request('echo', value), value);
  for (const value of [[[[[1]]]], [long, '\\', { a: [{}] }]]) {
    const error = await rejection(client.request('echo', value));
    assert.deepEqual([error.code, /limits.jsonDepth of 3/.test(error.message)], ['ERR_DECODE', true]);
  }
  assert.equal((await rejection(client.request('deep'))).code, 'ERR_DECODE');
  const { session } = spawnWorker([], { limits: { jsonDepth: 3 } });
  assert.deepEqual(await session.request('echo', [[[[1]]]]), [[[[1]]]]);
});

test('too many headers fail at the sender, and close the session at the receiver, in either framing', async () => {
  const limits = { headerCount: 10 };
  const headers = (count) => ({ Tag: Array(count).fill('a') });
  const { address } = await serve(0, { limits });
  const careful = await createPeer().connect(address, { limits });
  assert.equal(
    (await rejection(careful.request('echo', 1, { headers: headers(7) }))).code,
    'ERR_MESSAGE_TOO_LARGE',
  );
  assert.equal(await careful.request('echo', 1, { headers: headers(6) }), 1);
  const careless = await createPeer().connect(address);
  assert.match(
    (await rejection(careless.request('echo', 1, { headers: headers(7) }))).message,
    /headerCount of 10/,
  );

  const nc = await netcat((await serve(0, { limits, framing: streamIpcFraming })).address);
  nc.socket.write(packed({ __class: 'A', __loopwire: { headers: Array(11).fill(['a', 'b']) } }));
  assert.match(await nc.ended, /headerCount of 10/);
});

test('a limit that cannot be used is refused by its name', async () => {
  const peer = createPeer();
  for (const [options, name] of [
    [{ maxSessions: 0 }, /maxSessions/],
    [{ maxBufferedBytes: '1GB' }, /maxBufferedBytes/],
    [{ frameTimeout: 'soon' }, /frameTimeout/],
    [{ heartbeat: '5s' }, /heartbeat/],
    [{ heartbeat: { interval: '5s' } }, /heartbeat.timeout/],
    [{ mapError: 'hide' }, /mapError/],
  ]) {
    assert.match((await rejection(peer.listen(0, options))).message, name);
    assert.throws(() => new RpcServer(new RpcRegistry(), 0, options), name);
  }
  assert.throws(() => new RpcClient('unix:absent.sock', { heartbeat: { timeout: 1 } }), /heartbeat.interval/);
  assert.equal(peer.state, 'idle');
});

test.run();

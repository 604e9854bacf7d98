import { existsSync, readdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { CancelledError } from 'loopwire';
import { VirtualClock } from 'loopwire/testing';
import { assert, defer, rejection, suite, tempDir, until } from '../../support/harness.js';
import { fixture, runNode } from '../../support/processes.js';
import { createPeer, gate } from '../session/setup.js';
import { netcat, plainServer, serve } from './setup.js';

const test = suite('sockets');
const SERVER = fixture(import.meta.url, 'server');

test('a port means loopback, and every spelling of an address reaches the listener', async () => {
  const { address } = await serve(0);
  const [, port] = /^tcp:\/\/127\.0\.0\.1:(\d+)$/.exec(address);
  const peer = createPeer();
  for (const spelling of [address, Number(port), port, ` ${port}\r\n`, `TCP://LocalHost:${port}/`])
    assert.equal(await (await peer.connect(spelling)).request('echo', 1), 1);
  const path = join(tempDir(), 'a b.sock');
  assert.equal((await serve(`unix://${path}`)).address, `unix:${path}`);
});

test('an IPv6 host is written in brackets', async () => {
  const outcome = await serve('tcp://[0:0::1]:0').catch((error) => error);
  // A machine may have no IPv6, and then the error shows the address.
  if (outcome instanceof Error) return assert.match(outcome.message, /Cannot listen on "tcp:\/\/\[::1\]:0"/);
  assert.match(outcome.address, /^tcp:\/\/\[::1\]:\d+$/);
  assert.equal(await (await createPeer().connect(outcome.address)).request('echo', 1), 1);
});

test('what is not an address is refused with a hint, and starts nothing', async () => {
  const peer = createPeer();
  for (const [address, hint] of [
    ['http://localhost:0', /HTTP and WebSocket/],
    ['udp://localhost:0', /Use tcp:\/\/host:port/],
    ['', /Use tcp:\/\/host:port/],
    ['tcp://localhost', /a host and a port/],
    ['tcp://:0', /a host and a port/],
    ['tcp://localhost:0/path', /nothing more/],
    ['tcp://::1:0', /in brackets/],
    ['tcp://me:hunter2@localhost:0', /^"tcp:\/\/...@localhost:0".*token option/],
    ['unix:', /needs a path/],
    ...[65_536, -1, 1.5, NaN, 'tcp://localhost:99999'].map((port) => [port, /from 0 to 65535/]),
  ]) {
    const error = await rejection(peer.listen(address));
    assert.equal(error.code, 'ERR_INVALID_ADDRESS');
    assert.match(error.message, hint);
  }
  assert.ok((await rejection(peer.connect(undefined))) instanceof TypeError);
  assert.equal(peer.state, 'idle');
});

test('a closed listener takes nobody new, and its sessions go on', async () => {
  const { listener, address } = await serve(`unix:${tempDir()}/s`);
  const peer = createPeer();
  const session = await peer.connect(address);
  await session.request('echo');
  await listener.close();
  await listener[Symbol.asyncDispose]();
  const error = await rejection(peer.connect(address));
  assert.deepEqual([error.code, error.cause.code], ['ERR_CONNECT', 'ENOENT']);
  assert.equal(await session.request('echo', 1), 1);
});

test('a stop frees the address at once, while work in flight finishes', async () => {
  const { peer, address } = await serve(`unix:${tempDir()}/s`);
  const [began, finish] = [gate(), gate()];
  peer.onRequest('slow', () => (began.resolve(), finish));
  const reply = (await createPeer().connect(address)).request('slow');
  await began;
  const stopped = peer.stop();
  assert.equal((await rejection(peer.listen(0))).code, 'ERR_STOPPING');
  const successor = await serve(address);
  finish.resolve('done');
  assert.equal(await reply, 'done');
  await stopped;
  await (await createPeer().connect(address)).request('echo', 1);
  assert.deepEqual(successor.calls, [1]);
});

test('a stop in the middle of listen() leaves nothing behind', async () => {
  const [peer, directory] = [createPeer(), tempDir()];
  const attempts = [peer.listen(0), peer.listen(`unix:${directory}/s`)].map(rejection);
  await peer.stop();
  for (const error of await Promise.all(attempts)) assert.equal(error.code, 'ERR_STOPPING');
  assert.deepEqual(readdirSync(directory), []);
});

test('a connect that gets no answer ends at its timeout, its signal or the stop', async () => {
  const port = await plainServer(() => {});
  const clock = new VirtualClock();
  const peer = createPeer({ clock });
  const controller = new AbortController();
  const [late, cancelled, stopped] = [{}, { signal: controller.signal }, { connectTimeout: null }].map(
    (options) => rejection(peer.connect(port, { token: 't', ...options })),
  );
  controller.abort('enough');
  assert.ok((await cancelled) instanceof CancelledError);
  assert.equal((await rejection(peer.connect(port, { signal: controller.signal }))).cause, 'enough');
  await clock.advance('10s');
  assert.deepEqual([(await late).code, (await late).cause.code], ['ERR_CONNECT', 'ERR_TIMEOUT']);
  await peer.stop();
  assert.equal((await stopped).code, 'ERR_STOPPING');
});

test('an address that is taken, or cannot be used, is named', async () => {
  const { address } = await serve(0);
  assert.equal((await rejection(serve(address))).code, 'ERR_ADDRESS_IN_USE');
  assert.match((await rejection(serve(`unix:${tempDir()}/no/s`))).message, /directory .* does not exist/);
});

test("a Unix socket is its owner's alone whatever the umask, and goes with its listener", async () => {
  const path = join(tempDir(), 's');
  const before = process.umask(0);
  defer(() => process.umask(before));
  const { peer } = await serve(`unix:${path}`);
  assert.deepEqual([statSync(path).mode & 0o777, process.umask(0)], [0o600, 0]);
  await peer.stop();
  assert.equal(existsSync(path), false);
});

test("a killed server's socket file is replaced, and a live one's is not", async () => {
  const address = `unix:${tempDir()}/s`;
  const server = runNode([SERVER, address]);
  await server.printed(/unix:/);
  assert.equal((await rejection(serve(address))).code, 'ERR_ADDRESS_IN_USE');
  assert.equal(await (await createPeer().connect(address)).request('echo', 1), 1);
  server.child.kill('SIGKILL');
  await server.ended;
  assert.equal((await rejection(createPeer().connect(address))).cause.code, 'ECONNREFUSED');

  const rivals = await Promise.allSettled([serve(address), serve(address)]);
  assert.deepEqual(rivals.map(({ status }) => status).sort(), ['fulfilled', 'rejected']);
  assert.equal(await (await createPeer().connect(address)).request('echo', 2), 2);
});

test('an ordinary file is never deleted, and a long path is not cut short', async () => {
  const directory = tempDir();
  writeFileSync(`${directory}/file`, 'precious');
  symlinkSync(`${directory}/file`, `${directory}/link`);
  for (const name of ['file', 'link']) {
    assert.match((await rejection(serve(`unix:${directory}/${name}`))).message, /not a socket/);
    assert.equal(readFileSync(`${directory}/${name}`, 'utf8'), 'precious');
  }
  assert.match((await rejection(serve(`unix:${directory}/${'é'.repeat(55)}`))).message, /too long/);
  assert.deepEqual(readdirSync(directory), ['file', 'link']);
});

test('a broadcast reaches every client, and one that does not read holds nobody up', async () => {
  const { peer, address } = await serve(`unix:${tempDir()}/s`, { limits: { outboxBytes: 4_000_000 } });
  (await netcat(address)).socket.pause();
  let received = 0;
  (await createPeer().connect(address)).onMessage('block', () => void received++);
  await until(() => peer.sessions.length === 2);
  const [slow] = peer.sessions;
  for (let count = 0; count < 200; count++) await peer.broadcast('block', Buffer.alloc(50_000));
  await until(() => received === 200);
  assert.equal((await slow.closed).error.code, 'ERR_OUTBOX_FULL');
});

test('with unref, a listener and its sessions let the process end', async () => {
  const run = runNode([SERVER, '0', 'unref']);
  assert.deepEqual([await run.ended, run.stderr], [0, '']);
  assert.match(run.stdout, /^tcp:/);
});

test("1,000 clients connect, call and vanish, and the server's memory and descriptors return", async () => {
  const server = runNode(['--expose-gc', SERVER, '0'], { env: { ...process.env, TOKEN: 't' } });
  const [address] = await server.printed(/tcp:\S+/);
  const watcher = await createPeer().connect(address, { token: 't' });
  const { descriptors } = await watcher.request('usage');
  const visit = async (_, index) => {
    const { socket } = await netcat(address);
    socket.write('Interop-Rpc-Class: loopwire.ping\nLoopwire-Token: t\n\n\n');
    socket.write('Interop-Rpc-Class: echo\nInterop-Rpc-Id: 1\n\nhi\n\n');
    await new Promise((resolve) => socket.once('data', resolve));
    if (index % 2) socket.resetAndDestroy();
    else socket.destroy();
  };
  const wave = async () => {
    for (let batch = 0; batch < 10; batch++) await Promise.all(Array.from({ length: 100 }, visit));
    await until(async () => (await watcher.request('usage')).sessions === 1);
    return watcher.request('usage');
  };
  // V8 goes on compiling for about three waves, and its code is part of the heap.
  await wave();
  await wave();
  const [first, second] = [await wave(), await wave()];
  assert.deepEqual([first.descriptors, second.descriptors, server.stderr], [descriptors, descriptors, '']);
  assert.ok(second.bytes - first.bytes < 500_000, `It grew by ${second.bytes - first.bytes} bytes`);
});

test.run();

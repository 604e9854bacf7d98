import { PassThrough } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { assert, rejection, suite, until } from '../../support/harness.js';
import { barrier, JOBS, range } from '../pool/setup.js';
import { createPeer, event, rawSession, settled, sink } from './setup.js';

const test = suite('sessions with work that takes time');
const stall = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

async function startChild() {
  const child = createPeer().createProcessSession(process.execPath, [fileURLToPath(JOBS)]);
  await child.request('pid');
  return child;
}

for (const kind of ['', ' async', ' after an await', ' after a turn']) {
  test(`a reply goes out before the next handler blocks: compute${kind}`, async () => {
    const [child, long] = [await startChild(), barrier()];
    const first = child.request(`compute${kind}`, 5);
    const second = child.request(`block${kind}`, long.path);
    await first;
    long.open();
    await second;
  });
}

test('awaited progress and events are not held behind the computing that follows them', async () => {
  const [child, long, seen] = [await startChild(), barrier(), []];
  child.onMessage('begun', () => seen.push('event'));
  const call = child.request('progress, then block', long.path, { onProgress: (step) => seen.push(step) });
  await until(() => seen.length === 3);
  long.open();
  await call;
  assert.deepEqual(seen, [1, 'event', 2]);
});

test('cancels get past a backlog of short handlers', async () => {
  const [child, controller] = [await startChild(), new AbortController()];
  const calls = range(9000).map((n) => child.request('note slowly', n, { signal: controller.signal }));
  await calls[0];
  controller.abort();
  await Promise.allSettled(calls);
  const ran = await child.request<number[]>('log');
  assert.ok(ran.length < 4500, `${ran.length} ran`);
  assert.deepEqual(ran.slice(0, 1), [0]);
});

test('a reply does not overtake the slow events that were sent before it', async () => {
  const [child, seen] = [await startChild(), []];
  child.onMessage('event', (number) => (stall(2), seen.push(number)));
  await child.request('events', 30);
  assert.deepEqual(seen, range(30));
});

test('a reply passes them once a handler has paused the peer', async () => {
  const peer = createPeer();
  const child = peer.createProcessSession(process.execPath, [fileURLToPath(JOBS)]);
  child.onMessage('event', (number) => (stall(2), number === 3 && peer.hold()));
  await child.request('events', 30);
  assert.equal(await peer.tick(), 26);
});

/** A session on the system's clock whose other side is the test, with a request that awaits its reply. */
async function awaitingReply(peer, options = {}) {
  const [input, output] = [new PassThrough(), new PassThrough()];
  const session = peer.createStreamSession(input, output);
  const call = session.request('ask', 1, options);
  await settled();
  const id = /Interop-Rpc-Id: (.*)/.exec(String(output.read()))[1];
  output.resume();
  const progress = `Interop-Rpc-Class: loopwire.progress\nLoopwire-Request: ${id}\n\n\n`;
  return { session, input, call, progress, reply: `Interop-Rpc-Id: ${id}\n\n\n` };
}

test('and once the handler of another session has paused it', async () => {
  const peer = createPeer();
  const otherInput = new PassThrough();
  const other = peer.createStreamSession(otherInput, sink());
  const { input, call, reply } = await awaitingReply(peer);
  peer.onMessage('event', () => {});
  other.onMessage('slow', () => stall(2));
  other.onMessage('pause', () => peer.hold());
  otherInput.write(event('slow') + event('pause'));
  input.write(event('event') + reply);
  await call;
  assert.equal(await peer.tick(), 1);
});

test('a call that an earlier event gives up gets neither its progress nor its reply', async () => {
  const [controller, seen] = [new AbortController(), []];
  const { session, input, call, progress, reply } = await awaitingReply(createPeer(), {
    signal: controller.signal,
    onProgress: () => seen.push('progress'),
  });
  session.onMessage('slow', () => stall(2));
  session.onMessage('give up', () => controller.abort());
  input.write(event('slow') + event('give up') + progress + reply);
  assert.deepEqual([(await rejection(call)).name, seen], ['CancelledError', []]);
});

test('a stall of this process is not blamed on the other side', async () => {
  const child = await startChild();
  for (const isWritten of [true, false]) {
    const reply = child.request('echo', 7, { timeout: 50 });
    if (isWritten) await new Promise(setImmediate);
    stall(400);
    assert.equal(await reply, 7);
  }
});

test('a request that is given up before it was written is never written', async () => {
  const { session, written } = rawSession();
  const controller = new AbortController();
  const { signal } = controller;
  const calls = range(6).map((n) =>
    rejection(session.request(`call${n}`, n % 3 ? 'é' : Buffer.from('bytes'), n % 2 ? { signal } : {})),
  );
  controller.abort();
  await settled();
  assert.deepEqual(written().match(/(?<=Class: ).*/g), ['call0', 'call2', 'call4']);
  assert.match(written(), /^(Interop-Rpc-Class: call\d\n(.+\n){3}\n("é"|bytes)\n){3}$/);
  void session.close();
  await Promise.all(calls);
});

test('nor is one that times out behind output that the other side has not read', async () => {
  const { clock, peer } = rawSession();
  const output = new PassThrough();
  const session = peer.createStreamSession(new PassThrough(), output);
  void session.notify('large', 'x'.repeat(2 ** 18));
  const call = rejection(session.request('late', 1, { timeout: '1s' }));
  void session.notify('after');
  await clock.advance('1s');
  assert.match((await call).message, /did not run/);
  let text = '';
  output.on('data', (chunk) => (text += chunk));
  await until(() => text.includes('after'));
  assert.deepEqual(text.match(/(?<=Class: ).*/g), ['large', 'after']);
});

test.run();

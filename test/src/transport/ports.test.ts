import { once } from 'node:events';
import { MessageChannel, Worker } from 'node:worker_threads';
import { assert, rejection, suite } from '../../support/harness.js';
import { createPeer } from '../session/setup.js';
import { thread } from './openers.js';

const test = suite('ports');
const workerOf = (code) => new Worker(code, { eval: true, execArgv: [] });

test("a thread's exit code and its uncaught error reach pending requests", async () => {
  const session = thread();
  const exited = await rejection(session.request('hang', 1, { onProgress: () => session.notify('die') }));
  assert.deepEqual([exited.exitCode, await session.closed], [3, { exitCode: 3 }]);
  for (const thrown of ['new Error("boom")', '"boom"']) {
    const error = await rejection(
      createPeer()
        .createPortSession(workerOf(`throw ${thrown}`))
        .request('echo'),
    );
    assert.deepEqual([error.exitCode, error.cause.message], [1, 'boom']);
  }
});

test("a thread's errors come with their stacks", async () => {
  assert.match((await rejection(thread().request('fail'))).remoteStack, /far-side/);
});

test('a thread that does not end within the grace is terminated', async () => {
  const worker = workerOf('for (;;);');
  const session = createPeer().createPortSession(worker);
  await once(worker, 'online');
  await session.close({ grace: 10 });
  assert.equal(worker.threadId, -1);
});

test('a thread that has already exited closes its session, and runs nothing', async () => {
  const worker = workerOf('');
  await once(worker, 'exit');
  const error = await rejection(createPeer().createPortSession(worker).request('echo'));
  assert.deepEqual([error.written, /already exited/.test(error.message)], [false, true]);
});

test("the port's other messages are left alone, and the sender keeps its bytes", async () => {
  const { port1, port2 } = new MessageChannel();
  const [near, far] = [port1, port2].map((port) => createPeer().createPortSession(port));
  far.onRequest('echo', (value) => value);
  for (const other of [null, undefined, 'text', 7, { loopwire: {} }]) port1.postMessage(other);
  const bytes = Buffer.alloc(100_000, 1);
  assert.deepEqual(await near.request('echo', bytes), Buffer.alloc(100_000, 1));
  assert.equal(bytes.length, 100_000);
  assert.throws(() => createPeer().createPortSession(port1), { code: 'ERR_PORT_TAKEN' });
  assert.throws(() => createPeer().createPortSession(null), /parentPort is null/);
  assert.throws(() => createPeer().createPortSession({}), /takes a Worker or a MessagePort/);
});

test.run();

// What every session does, whatever is under it. `open(options, isMortal)` gives a session with fixtures/far-side.
import { setTimeout as sleep } from 'node:timers/promises';
import { CancelledError, RemoteError, SessionClosedError, TimeoutError } from 'loopwire';
import { assert, rejection, suite } from '../../support/harness.js';
import { gate } from '../session/setup.js';
import { conformStreams } from './conformance-streams.js';

const range = (length) => Array.from({ length }, (_, n) => n);
const next = (session, name) => new Promise((resolve) => session.onMessage(name, resolve));

/** `blocks` of 64 KiB must be well over what the system buffers for the transport. */
export function conform(transport, open, blocks = 60) {
  const test = suite(transport);

  test('keeps order, and carries concurrent requests both ways', async () => {
    const session = await open();
    for (const n of range(500)) void session.notify('note', n);
    assert.deepEqual(await session.request('seen'), range(500));
    session.onRequest('same', (n) => n);
    const doubled = await Promise.all(range(300).map((n) => session.request('double', n)));
    assert.deepEqual(
      doubled,
      range(300).map((n) => 2 * n),
    );
  });

  test('carries values, binary bodies with blank lines, headers and errors', async () => {
    const session = await open();
    const tricky = Buffer.from('\n\n\r\n\r\nContent-Length: 1\n\n\xf3\x4a\x9d\xe2\0\xff\n', 'latin1');
    const bytes = [Buffer.alloc(0), Buffer.from('\n\n'), tricky, Buffer.alloc(1_000_003, tricky)];
    const plain = [undefined, null, 0, '', 'é\n\n😀'.repeat(30_000), [], {}, { __class: 'X', a: [{ b: 1 }] }];
    for (const value of [...plain, ...bytes]) assert.deepEqual(await session.request('echo', value), value);
    const headers = { Colour: ['red', 'grün'] };
    for (const value of [1, {}])
      assert.deepEqual(await session.request('headers', value, { headers }), headers.Colour);
    const error = await rejection(session.request('fail'));
    assert.ok(error instanceof RemoteError);
    assert.deepEqual([error.message, error.remoteName, error.code], ['two\nlines', 'RangeError', 'E_FAR']);
    assert.equal((await rejection(session.request('unknown'))).code, 'ERR_UNHANDLED_REQUEST');
  });

  test('reports progress, and cancels the handler at a signal or a timeout', async () => {
    const session = await open();
    const steps = [];
    assert.equal(await session.request('count', 3, { onProgress: (n) => steps.push(n) }), 'counted');
    assert.deepEqual(steps, [1, 2, 3]);

    const controller = new AbortController();
    const options = { signal: controller.signal, onProgress: () => controller.abort() };
    assert.ok((await rejection(session.request('hang', 'signal', options))) instanceof CancelledError);
    assert.equal(await next(session, 'cancelled'), 'signal');
    assert.ok((await rejection(session.request('hang', 'timeout', { timeout: 20 }))) instanceof TimeoutError);
    assert.equal(await next(session, 'cancelled'), 'timeout');
  });

  test('holds a sender back while the receiver is full, and loses nothing', async () => {
    const session = await open({ limits: { inboxMessages: 4, concurrentRequests: 1 } });
    const [began, release, done, firstBytes] = [gate(), gate(), gate(), []];
    session.onMessage('block', (block) => {
      began.resolve();
      if (firstBytes.push(block[0]) === blocks) done.resolve();
      return release;
    });
    await session.notify('flood', blocks);
    await began;
    // Time for a sender that is not held back to run ahead. Less time cannot fail the test.
    await sleep(100);
    await session.notify('mark');
    await sleep(10);
    release.resolve();
    await done;
    assert.deepEqual(
      firstBytes,
      range(blocks).map((n) => n % 256),
    );
    const [sentAtMark] = await session.request('seen');
    assert.ok(sentAtMark < blocks * 0.6, `${sentAtMark} blocks had been sent`);
  });

  test('answers what it owes at a close, and still hears the other half', async () => {
    const session = await open();
    const heard = [];
    session.onMessage('thanks', (value) => void heard.push(value));
    session.onRequest('question', async () => (void session.close(), await sleep(5), 42));
    await session.notify('interview');
    const { error, exitCode = 0 } = await session.closed;
    assert.deepEqual([error, exitCode, heard], [undefined, 0, [42]]);
    assert.equal(await session.notify('note'), 'closed');
    assert.equal((await rejection(session.request('echo'))).written, false);
  });

  test('rejects pending requests when the other side dies', async () => {
    const session = await open({}, true);
    const onProgress = () => session.notify('die');
    const error = await rejection(session.request('hang', 1, { onProgress, timeout: null }));
    assert.ok(error instanceof SessionClosedError);
    assert.equal(error.written, true);
    await session.closed;
    assert.equal(await session.notify('note'), 'closed');
  });

  conformStreams(test, open);
  test.run();
}

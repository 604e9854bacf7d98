import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, renameSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { CancelledError, DeferredCancellation } from 'loopwire';
import { assert, defer, rejection, suite, tempDir } from '../../support/harness.js';
import { fixture, runNode } from '../../support/processes.js';
import { createPeer } from '../session/setup.js';
import { fifos } from './openers.js';

const test = suite('FIFOs');

test('the side that starts first may speak and close before the other has finished opening', async () => {
  const { near, far } = fifos();
  const heard = [];
  const early = createPeer();
  early.onMessage((value) => void heard.push(value));
  const waiting = early.createFifoSession(far);
  await sleep(80);
  const late = await createPeer().createFifoSession(near);
  void late.notify('note', 'brief');
  await late.close();
  assert.deepEqual([await (await waiting).closed, heard], [{}, ['brief']]);
});

for (const opens of ['exec 3<"$1" 4>"$2"', 'exec 4>"$2" 3<"$1"']) {
  test(`meets a program that blocks as it opens: ${opens}`, async () => {
    const { near, far } = fifos();
    const shell = spawn('sh', ['-c', `${opens}; cat <&3 >&4`, 'sh', far.read, far.write]);
    const ended = once(shell, 'close');
    defer(() => (shell.kill(), ended));
    const session = await createPeer().createFifoSession(near);
    void session.notify('note', 'mirrored');
    assert.equal(await new Promise((resolve) => session.onMessage('note', resolve)), 'mirrored');
    await session.close();
    assert.deepEqual(await ended, [0, null]);
  });
}

for (const mode of ['exit', 'unref']) {
  test(`ten waiting sessions block neither file I/O nor the end by ${mode}`, async () => {
    const { read, write } = fifos().near;
    const run = runNode([fixture(import.meta.url, 'waiter'), read, write, mode]);
    assert.deepEqual([await run.ended, run.stdout, run.stderr], [0, 'read a file\n', '']);
  });
}

test('a signal or a stop ends the wait and closes what was opened', async () => {
  const { near } = fifos();
  const before = readdirSync('/dev/fd').length;
  const [peer, source] = [createPeer(), new DeferredCancellation()];
  const cancelled = rejection(peer.createFifoSession(near, { signal: source.cancellation }));
  const stopped = rejection(peer.createFifoSession(near));
  source.cancel();
  assert.ok((await cancelled) instanceof CancelledError);
  await peer.stop();
  assert.equal((await stopped).code, 'ERR_STOPPING');
  assert.equal(readdirSync('/dev/fd').length, before);
});

test('a path that is no FIFO is named, and never written to', async () => {
  const directory = tempDir();
  const [peer, { near }, file] = [createPeer(), fifos(directory), `${directory}/file`];
  writeFileSync(file, '');
  const messageFor = async (paths) => (await rejection(peer.createFifoSession(paths))).message;
  assert.match(
    await messageFor({ ...near, read: `${directory}/none` }),
    /none": it does not exist. Make it with mkfifo/,
  );
  assert.match(await messageFor({ ...near, write: file }), /file": it is another kind of file/);
  assert.match(await messageFor({ ...near, write: near.read }), /needs two FIFOs/);
  assert.match(await messageFor(near.read), /two paths as \{ read, write \}/);
  const waiting = messageFor(near);
  renameSync(file, near.write);
  assert.match(await waiting, /has taken its place/);
});

test.run();

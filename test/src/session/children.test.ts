import { realpathSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ProtocolError, RemoteError, SessionClosedError, TimeoutError } from 'loopwire';
import { assert, defer, rejection, suite, tempDir, until } from '../../support/harness.js';
import { fixture, isAlive, runNode } from '../../support/processes.js';
import { createPeer, gate, spawnWorker } from './setup.js';

const test = suite('child processes');
const MB = 2 ** 20;

test('a child answers, and exits by itself when the peer stops', async () => {
  const { peer, session } = spawnWorker();
  assert.equal(await session.request('pid'), session.pid);
  assert.deepEqual(await session.request('echo', { text: 'héllo ✓' }), { text: 'héllo ✓' });
  assert.match((await rejection(session.request('throw'))).stack, /TypeError: bad input\n.*worker\.js/);
  assert.equal((await rejection(session.request('second session'))).code, 'ERR_STDIO_TAKEN');
  await peer.stop();
  assert.deepEqual(await session.closed, { exitCode: 0 });
  assert.deepEqual(peer.sessions, []);
});

test('arguments stay text, and cwd and env are passed on', async () => {
  const cwd = realpathSync(tempDir());
  const args = ['$(echo hi); "a b"', '*'];
  const worker = fixture(import.meta.url, 'worker');
  const session = createPeer().createProcessSession(process.execPath, [worker, ...args], {
    cwd,
    env: { WORD: 'w' },
  });
  assert.deepEqual(await session.request('where'), { cwd, word: 'w', args });
});

test('a child that logs, prints a banner or writes 10 MB to stderr keeps answering', async () => {
  const { peer, session, output } = spawnWorker(['banner']);
  assert.equal(await session.request('log', 'hello'), 'logged');
  await session.request('raw', 'no line end');
  assert.equal(await session.request('stderr', 10 * MB), 'written');
  assert.equal(await session.request('echo', 1), 1);
  await peer.stop();
  assert.equal(output.stdout, 'Welcome!\nVersion: 1.0\n\nloading é...no line end');
  assert.ok(output.stderr === `hello\nhello!\n${'x'.repeat(10 * MB)}`);
});

test("a child's output is shown when nobody subscribes, and an unref peer lets the process exit", async () => {
  const parent = runNode([fixture(import.meta.url, 'parent'), 'banner', 'unref']);
  assert.equal(await parent.ended, 0);
  assert.match(parent.stdout, /^pid \d+\n$/);
  assert.match(parent.stderr, /Welcome!/);
  assert.match(parent.stderr, /from the worker\n/);
});

test('a child killed in mid-call rejects every pending call, naming the signal', async () => {
  const { session } = spawnWorker();
  const begun = gate();
  const calls = [session.request('hang'), session.request('hang', null, { onProgress: begun.resolve })].map(
    rejection,
  );
  await begun;
  process.kill(session.pid, 'SIGKILL');
  // Before this process can have noticed, so these go to a dead pipe.
  while (isAlive(session.pid) && process.platform === 'linux');
  const sends = [session.notify('chunk', Buffer.alloc(MB)), session.notify('chunk', Buffer.alloc(MB))];
  for (const error of await Promise.all(calls)) {
    assert.ok(error instanceof SessionClosedError);
    assert.deepEqual([error.signal, error.written], ['SIGKILL', true]);
    assert.match(error.message, /"hang".*killed by SIGKILL/);
  }
  assert.deepEqual(await Promise.all(sends), ['closed', 'closed']);
  assert.deepEqual(await session.closed, { signal: 'SIGKILL' });
  const later = await rejection(session.request('echo'));
  assert.deepEqual([later.signal, later.written], ['SIGKILL', false]);
});

test('a crash gives the exit code and the tail of stderr, with escapes made harmless', async () => {
  const { session } = spawnWorker();
  const error = await rejection(session.request('crash', `${'x'.repeat(9000)}\nout of \x1b[2Jdisk`));
  assert.equal(error.exitCode, 3);
  assert.equal(error.stderr.length, 4096);
  assert.match(error.message, /exited with code 3[^]*out of \\u001b\[2Jdisk$/);
});

for (const how of ['close', 'stop']) {
  test(`a child that sends a 5 MB reply and calls ${how}() loses none of it`, async () => {
    const { session } = spawnWorker();
    assert.ok(Buffer.alloc(5 * MB, 7).equals(await session.request(`big then ${how}`, 5 * MB)));
    assert.deepEqual(await session.closed, { exitCode: 0 });
  });
}

test('frames still batched at process.exit() are written', async () => {
  const { session } = spawnWorker();
  const events = [];
  session.onMessage('bye', (value) => events.push(value));
  await rejection(session.request('last words'));
  assert.deepEqual(events, ['batched']);
});

test('the end of input inside a frame is an error', async () => {
  const { session } = spawnWorker();
  const error = await rejection(session.request('half a frame'));
  assert.ok(error.cause instanceof ProtocolError);
  assert.match((await session.closed).error.message, /ended inside a frame, after 3 of its 9 bytes/);
});

test('both sides sending 100 MB at once do not deadlock', async () => {
  const { session } = spawnWorker();
  let received = 0;
  session.onMessage('chunk', (chunk) => (received += chunk.length));
  const flood = session.request('flood', [100, MB]);
  for (let sent = 0; sent < 100; sent++) await session.notify('chunk', Buffer.alloc(MB));
  await flood;
  assert.equal(received, 100 * MB);
  assert.equal((await session.request('received')).received, 100 * MB);
});

test('a fast sender to a paused peer is held back, and loses nothing', async () => {
  const { peer, session } = spawnWorker([], { paused: true, limits: { inboxMessages: 20 } });
  const numbers = [];
  session.onMessage('number', ({ sent }) => numbers.push(sent));
  const sent = session.request('count', 20_000);
  const batches = [];
  // Each tick takes all that has been read, so the largest batch is the most that was ever held.
  while (numbers.length < 20_000) batches.push(await peer.tick());
  await sent;
  assert.ok(numbers.every((number, index) => number === index));
  assert.ok(Math.max(...batches) < 400, `the inbox held ${Math.max(...batches)} messages`);
});

test('a child that calls back while the parent drains is answered', async () => {
  const { peer, session } = spawnWorker();
  peer.onRequest('ask', () => 'yes');
  const begun = gate();
  const reply = session.request('call back', null, { onProgress: begun.resolve });
  await begun;
  const stopped = peer.stop();
  assert.equal(await session.notify('go'), 'sent');
  assert.equal(await reply, 'parent said yes');
  await stopped;
});

test('a missing command, a missing directory and a file that is no program are told apart', async () => {
  const peer = createPeer();
  const directory = tempDir();
  const file = join(directory, 'plain');
  writeFileSync(file, '');
  for (const [command, cwd, expected] of [
    ['no-such-command', directory, /Cannot start "no-such-command": the command was not found. Check/],
    ['node worker.js', undefined, /No shell is used/],
    [process.execPath, join(directory, 'absent'), /the working directory ".*absent" does not exist/],
    [process.execPath, file, /the working directory ".*plain" does not exist or is not a directory/],
    [file, undefined, /not executable/],
  ]) {
    const session = peer.createProcessSession(command, [], { cwd });
    const error = await rejection(session.request('echo'));
    assert.match(error.message, expected);
    assert.deepEqual([error.cause.code, error.written, session.pid], ['ERR_SPAWN', false, undefined]);
    assert.equal((await session.closed).error, error.cause);
  }
  assert.throws(() => peer.createProcessSession('node', 'worker.js'), /a command and a list of arguments/);
});

test('a child that ignores SIGTERM, and its grandchildren, are gone after stop()', async () => {
  const { peer, session } = spawnWorker(['stubborn', 'timer']);
  const grandchild = await session.request('grandchild', false);
  const hung = rejection(session.request('hang'));
  await peer.stop({ grace: 50 });
  assert.deepEqual([isAlive(session.pid), isAlive(grandchild)], [false, false]);
  assert.deepEqual(await session.closed, { signal: 'SIGKILL' });
  assert.match((await hung).message, /grace ran out/);
});

test('the grandchildren of a child that exits in order are ended too', async () => {
  const { peer, session } = spawnWorker();
  const grandchild = await session.request('grandchild', false);
  await peer.stop();
  assert.deepEqual([await session.closed, isAlive(grandchild)], [{ exitCode: 0 }, false]);
});

test('a grandchild that keeps the pipe open does not hold up closed', async () => {
  const { session } = spawnWorker();
  const grandchild = await session.request('grandchild', true);
  defer(() => process.kill(grandchild, 'SIGKILL'));
  assert.equal((await rejection(session.request('crash', ''))).exitCode, 3);
  assert.deepEqual([await session.closed, isAlive(grandchild)], [{ exitCode: 3 }, true]);
});

for (const [what, ...flags] of [['a running timer'], ['a full inbox', 'small']]) {
  test(`after SIGKILL of the parent, a child with ${what} exits`, async () => {
    const parent = runNode([fixture(import.meta.url, 'parent'), 'timer', 'brief', ...flags]);
    const pid = Number((await parent.printed(/pid (\d+)/))[1]);
    defer(() => isAlive(pid) && process.kill(pid, 'SIGKILL'));
    assert.ok(isAlive(pid));
    parent.child.kill('SIGKILL');
    await until(() => !isAlive(pid));
  });
}

test('close() ends a child that does not exit by itself, at its grace', async () => {
  const { session } = spawnWorker(['timer']);
  await session.request('echo');
  await session.close({ grace: 20 });
  assert.deepEqual(await session.closed, { signal: 'SIGTERM' });
});

test('a child that closes its stdout and lives on fails its calls and is ended', async () => {
  const session = createPeer().createProcessSession('sh', ['-c', 'exec sleep 60 >&-'], { grace: 700 });
  assert.match((await rejection(session.request('echo'))).message, /the other side closed the session/);
  assert.deepEqual(await session.closed, { signal: 'SIGTERM' });
});

test('runUntilShutdown in a child returns when the parent ends the session', async () => {
  const { peer, session, output } = spawnWorker(['shutdown']);
  await session.request('echo');
  await peer.stop();
  assert.deepEqual([await session.closed, output.stderr], [{ exitCode: 0 }, 'stopped by parent\n']);
});

test('a timeout and a remote throw fail only their own calls', async () => {
  const { session } = spawnWorker(['brief']);
  await session.request('echo');
  assert.ok((await rejection(session.request('hang', null, { timeout: 20 }))) instanceof TimeoutError);
  assert.ok((await rejection(session.request('throw'))) instanceof RemoteError);
  assert.equal(await session.request('echo', 2), 2);
});

test('a crash that nobody would hear of is an error event', async () => {
  const peer = createPeer();
  for (const code of [0, 3]) peer.createProcessSession('sh', ['-c', `exit ${code}`]);
  await peer.createProcessSession('sh', ['-c', 'exit 4']).closed;
  await until(() => peer.sessions.length === 0);
  assert.deepEqual(
    peer.errors.map((error) => error.exitCode),
    [3],
  );
});

test.run();

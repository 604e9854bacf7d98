// With RELEASED set to the folder of a built checkout of an earlier release, the tests of older peers use that build.
import { spawn, spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { streamIpcFraming } from 'loopwire';
import { assert, defer, rejection, root, suite, tempDir, until } from '../../support/harness.js';
import { fixture, runNode } from '../../support/processes.js';
import { createPeer } from '../session/setup.js';

const test = suite("a child's channel");
const CHILD = fixture(import.meta.url, 'channel-child');
const NODE_CHILD = `"${process.execPath}" "${CHILD}"`;
const RELEASED = process.env.RELEASED && pathToFileURL(`${process.env.RELEASED}/dist/lib/index.js`).href;
const isLinux = process.platform === 'linux';
const FORGED = 'Interop-Rpc-Class: forged\nContent-Length: 1\n\nx\n';

function start(command, args, options = {}) {
  const peer = createPeer();
  const session = peer.createProcessSession(command, args, options);
  const output = { stdout: '', stderr: '' };
  session.output$.subscribe(({ source, text }) => (output[source] += text));
  return { peer, session, output };
}
const startChild = (flags = [], options = {}) => start(process.execPath, [CHILD, ...flags], options);

/** A frame that is printed to stdout arrives as a frame without the channel, and as text with it. */
async function usesChannel({ session, output }) {
  let isFrame = false;
  session.onMessage('forged', () => void (isFrame = true));
  await session.request('print', FORGED);
  await until(() => isFrame || output.stdout.includes(FORGED));
  return !isFrame;
}

test('replies keep their bytes while a grandchild prints to stdout, and its text arrives', async () => {
  const { session, output } = startChild();
  await session.request('start', 'while :; do echo progress; sleep 0.002; done');
  const table = Buffer.from('0,1\n'.repeat(2 ** 18));
  for (let count = 0; count < 10 || output.stdout.length < 90; count++)
    assert.ok(table.equals(await session.request('table')));
  assert.match(output.stdout, /^(progress\n)+$/);
});

test('bytes that came over the channel stay as they are while more come, on both sides', async () => {
  const { session } = startChild();
  const sizes = [1, 900, 5000, 2 ** 14, 2 ** 16, 120 * 1024 - 60, 300_000];
  const sent = Array.from({ length: 70 }, (_, index) => randomBytes(sizes[index % sizes.length]));
  const replies = [];
  for (const bytes of sent) replies.push(await session.request('keep', bytes));
  replies.push(...(await Promise.all(sent.map((bytes) => session.request('keep', bytes)))));
  const whole = Buffer.concat([...sent, ...sent]);
  assert.ok(whole.equals(Buffer.concat(replies)), 'in the parent');
  assert.ok(whole.equals(await session.request('kept')), 'in the child');
});

test('a grandchild that reads stdin gets nothing, and no request is lost', async () => {
  const { peer, session, output } = startChild();
  await session.request('start', 'echo reading; cat');
  await until(() => output.stdout !== '');
  for (let count = 0; count < 20; count++) assert.equal(await session.request('echo', count), count);
  await peer.stop();
  assert.equal(output.stdout, 'reading\n');
});

test('what was sent before the child started arrives, even if a tool has read it from stdin', async () => {
  assert.equal(await startChild(['robbed']).session.request('echo', 1), 1);
});

for (const [name, flags, framing] of [
  ['the Interop framing', []],
  ['streamIpcFraming', ['stream-ipc'], streamIpcFraming],
]) {
  test(`order holds across the switch, with ${name}`, async () => {
    const child = startChild(flags, { framing });
    let [count, isUp] = [0, false];
    void child.session.request('echo').then(() => (isUp = true));
    // Small and large writes, from before the child runs until well after it has answered.
    for (let after = 0; after < 50; after += Number(isUp), count++) {
      await child.session.notify('note', { count, padding: 'x'.repeat(count % 50 === 49 ? 100_000 : 10) });
      await new Promise((resolve) => setImmediate(resolve));
    }
    assert.deepEqual(await child.session.request('seen'), [...Array(count).keys()]);
    await child.session.request('shell', "printf '\\363J\\235\\342\\0\\0\\0\\1x'");
    await until(() => child.output.stdout.endsWith('\0\0\0\x01x'));
  });
}

test('a large first request arrives, and an unref peer still lets the process exit', async () => {
  const program = `
    import { IpcPeer } from 'loopwire';
    const child = new IpcPeer({ unref: true }).createProcessSession(process.execPath, [process.argv[1]]);
    console.log((await child.request('echo', Buffer.alloc(3e6, 7))).equals(Buffer.alloc(3e6, 7)));`;
  const run = runNode(['--input-type=module', '-e', program, CHILD], { cwd: root });
  assert.deepEqual([await run.ended, run.stdout, run.stderr], [0, 'true\n', '']);
});

test('a child begins its work while the parent is blocked', async () => {
  const file = `${tempDir()}/touched`;
  await startChild().session.notify('touch', file);
  await new Promise((resolve) => process.nextTick(resolve));
  for (const deadline = Date.now() + 20_000; !existsSync(file) && Date.now() < deadline;)
    spawnSync('sleep', ['0.02']);
  assert.ok(existsSync(file));
});

test('a session that is closed before the child has started still delivers what it sent', async () => {
  const file = `${tempDir()}/touched`;
  const { session } = startChild();
  void session.notify('note', { padding: 'x'.repeat(50_000) });
  void session.notify('touch', file);
  await session.close({ grace: '20s' });
  assert.deepEqual([await session.closed, existsSync(file)], [{ exitCode: 0 }, true]);
});

test('a child that answers and exits before the parent has seen it accept loses nothing', async () => {
  const { session } = startChild();
  const notes = [];
  session.onMessage('note', (count) => void notes.push(count));
  const failed = rejection(session.request('flood and exit', 100));
  await new Promise((resolve) => process.nextTick(resolve));
  while (isLinux && !/\) Z /.test(readFileSync(`/proc/${session.pid}/stat`, 'utf8')))
    spawnSync('sleep', ['0.02']);
  assert.equal((await failed).exitCode, 0);
  await until(() => notes.length === 100);
});

test('what a child prints before its session and while it shuts down reaches output$', async () => {
  const { peer, session, output } = startChild(['banner', 'last words']);
  await session.request('print', 'done\n');
  await peer.stop();
  assert.deepEqual(output, {
    stdout: 'Content-Type: text/plain\nloading é...done\nclosed\nexiting',
    stderr: '',
  });
  assert.deepEqual(await session.closed, { exitCode: 0 });
});

test('what a child prints when it is ended by force reaches output$, with or without the channel', async () => {
  const script = `trap 'printf "$0"; echo terminated; exit' TERM; echo up; while :; do sleep 0.05; done`;
  const [own, foreign] = [startChild(['lingers']), start('sh', ['-c', script, FORGED])];
  await own.session.request('echo');
  await until(() => foreign.output.stdout === 'up\n');
  await Promise.all([own, foreign].map(({ session }) => session.close({ grace: 0 })));
  assert.deepEqual([own.output.stdout, foreign.output.stdout], ['terminated\n', 'up\nterminated\n']);
});

for (const flag of ['watches stdin', 'listens to stdin']) {
  test(`a child that ${flag} sees it end with the session, and no sooner`, async () => {
    const { peer, session, output } = startChild([flag]);
    for (const count of [1, 2, 3]) await session.request('echo', count);
    assert.equal(output.stderr, '');
    await peer.stop();
    assert.deepEqual([output.stderr, await session.closed], ['stdin ended\n', { exitCode: 0 }]);
  });
}

test('a grandchild inherits neither the channel nor the offer, and takes neither for its own', async () => {
  const child = startChild();
  assert.equal(await child.session.request('offer'), null);
  assert.equal(await child.session.request('shell', 'test -e /dev/fd/12 || test -e /dev/fd/13'), 1);
  assert.equal(await child.session.request('grandchild', false), 'from the grandchild');
  assert.equal(await child.session.request('grandchild', true), 'from the grandchild');
  assert.ok(await usesChannel(child));
});

const relay = (stdio) => [
  '-e',
  `require('child_process').spawn(process.execPath, [process.argv[1]], { stdio: ${stdio} })
     .on('exit', (code) => process.exit(code))`,
  CHILD,
];
for (const [name, hasChannel, command, args] of [
  ['a shell that gives way to it', true, 'sh', ['-c', `exec ${NODE_CHILD}`]],
  [
    'a shell that waits for it and has a descriptor 3',
    isLinux,
    'sh',
    ['-c', `exec 3>&1; ${NODE_CHILD}; exit`],
  ],
  ['a pipeline', false, 'sh', ['-c', `cat | ${NODE_CHILD}`]],
  [
    'a wrapper with other pipes at every descriptor',
    false,
    process.execPath,
    relay("[0, 1, 2, ...Array(11).fill('pipe')]"),
  ],
  ['npm run', false, 'npm', ['run', 'child']],
  ['tsx', false, `${root}node_modules/.bin/tsx`, [`${root}test/src/transport/fixtures/channel-child.ts`]],
]) {
  test(`behind ${name}, a child works ${hasChannel ? 'on its channel' : 'on stdin and stdout'}`, async () => {
    const cwd = tempDir();
    writeFileSync(`${cwd}/package.json`, JSON.stringify({ scripts: { child: NODE_CHILD } }));
    const env = { ...process.env, NODE_V8_COVERAGE: '', npm_config_update_notifier: 'false' };
    const child = start(command, args, { cwd, env });
    assert.equal(await usesChannel(child), hasChannel);
    await child.peer.stop();
    assert.deepEqual(await child.session.closed, { exitCode: 0 });
  });
}

test('an older child works on stdin and stdout, however much it is sent, and so do its children', async () => {
  const child = startChild(['ignores offer'], { env: { ...process.env, LIBRARY: RELEASED } });
  const block = Buffer.alloc(600_000, 7);
  for (let count = 0; count < 4; count++) assert.ok(block.equals(await child.session.request('echo', block)));
  assert.equal(await usesChannel(child), false);
  assert.equal(await child.session.request('grandchild', false), 'from the grandchild');
  await child.peer.stop();
  assert.deepEqual(await child.session.closed, { exitCode: 0 });
});

test('under an older parent, a child works on stdin and stdout', async () => {
  let session;
  if (RELEASED) {
    const peer = new (await import(RELEASED)).IpcPeer();
    defer(() => peer.stop());
    session = peer.createProcessSession(process.execPath, [CHILD]);
  } else {
    const child = spawn(process.execPath, [CHILD]);
    const exited = once(child, 'close');
    defer(() => session.close().then(() => exited));
    session = createPeer().createStreamSession(child.stdout, child.stdin, { stderr: child.stderr });
  }
  assert.equal(await usesChannel({ session, output: { stdout: '' } }), false);
});

test('a marker that comes in pieces or twice is found, and text that only begins like it is kept', async () => {
  const script = `
    const fs = require('fs');
    const marker = '\\0loopwire channel ' + process.env.LOOPWIRE_CHANNEL + '\\n';
    const pieces = ['a\\0loop', 'b\\n' + marker.slice(0, 5), marker.slice(5) + 'c' + marker + 'd\\0'];
    const timer = setInterval(() => {
      if (pieces.length > 0) return fs.writeSync(1, pieces.shift());
      clearInterval(timer);
      fs.writeSync(13, process.argv[1]);
    }, 20);`;
  const { session, output } = start(process.execPath, ['-e', script, FORGED]);
  await new Promise((resolve) => session.onMessage('forged', resolve));
  await session.closed;
  assert.equal(output.stdout, 'a\0loopb\ncd\0');
});

test.run();

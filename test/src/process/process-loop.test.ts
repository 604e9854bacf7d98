import { existsSync, writeFileSync } from 'node:fs';
import net from 'node:net';
import { join } from 'node:path';
import { LoopGroup, ProcessLoop, ServerLoop, TimeoutError, whenReady } from 'loopwire';
import { collect, ofType, service, started, track, virtualClock } from '../../loops/support.js';
import { assert, rejection, suite, tempDir, until } from '../../support/harness.js';
import { isAlive, runNode } from '../../support/processes.js';

const test = suite('ProcessLoop');

/** A shell script as a loop, with the lines that it has printed. */
function script(source, options = {}) {
  const loop = new ProcessLoop('sh', ['-c', source], options);
  const lines = collect(loop.output$);
  return Object.assign(loop, { lines, texts: () => lines.map((line) => line.text) });
}

test('it is ready at a line that is split across chunks or on stderr, and holds back the next member', async () => {
  const cwd = tempDir();
  for (const [redirect, source] of [
    ['', 'stdout'],
    ['>&2', 'stderr'],
  ]) {
    const halves = `printf 'one\\r\\nis r\\303'; until [ -e ${source} ]; do sleep 0.01; done; printf '\\251ady\\n'`;
    const loop = script(`{ ${halves}; } ${redirect}; exec sleep 60`, { ready: /^is réady$/g, cwd });
    const next = service('next', undefined);
    const group = started(new LoopGroup([loop, next]));
    await until(() => loop.lines.length > 0);
    assert.deepEqual([loop.status().ready, next.state], [false, 'idle']);
    await started(script(`touch ${source}`, { cwd })).join();
    await whenReady(group);
    assert.deepEqual(
      loop.lines,
      ['one', 'is réady'].map((text) => ({ source, text })),
    );
    const { pid } = loop;
    await group.stop();
    assert.deepEqual([loop.name, loop.state, loop.pid, isAlive(pid)], ['sh', 'stopped', undefined, false]);
  }
});

test('a line that never comes fails the start with the last lines, and ends the program', async () => {
  const clock = virtualClock();
  const loop = started(
    script(`seq 30; printf 'no \\033[2Jend'; echo; exec sleep 60`, { ready: /up/, clock }),
  );
  const failed = rejection(loop.join());
  await until(() => loop.lines.length === 31);
  const { pid } = loop;
  await clock.advance('60s');
  const error = await failed;
  assert.ok(error instanceof TimeoutError && !isAlive(pid));
  assert.match(error.message, /matched \/up\/\.\nIts output ended with:\n22\n[^]*30\nno \\u001b\[2Jend$/);
});

test('it is ready when its port answers, and a port that is taken already fails the start', async () => {
  const holder = started(new ServerLoop(net.createServer(), { host: '127.0.0.1', port: 0 }));
  const { port } = await holder.address();
  const program = `require('net').createServer((s) => s.destroy()).listen(${port}, '127.0.0.1')`;
  const loop = new ProcessLoop(process.execPath, ['-e', program], { ready: port });
  await assert.rejects(whenReady(started(loop)), {
    code: 'ERR_ADDRESS_IN_USE',
    message: new RegExp(`port ${port}`),
  });
  await holder.stop();
  await whenReady(started(loop));
  await assert.rejects(started(new ServerLoop(net.createServer(), { host: '127.0.0.1', port })).address(), {
    code: 'ERR_ADDRESS_IN_USE',
  });
});

test('a ready function is polled until it gives true, and its last error is shown if it never does', async () => {
  const cwd = tempDir();
  let polls = 0;
  const ready = async () => (++polls < 3 ? assert.fail('refused') : existsSync(join(cwd, 'up')));
  await whenReady(
    started(script('touch "$FILE"; exec sleep 60', { ready, cwd, env: { ...process.env, FILE: 'up' } })),
  );
  assert.ok(polls >= 3);

  const clock = virtualClock();
  const never = started(script('exec sleep 60', { ready: () => assert.fail('refused'), clock }));
  const failed = rejection(never.join());
  await clock.advance('60s');
  assert.match((await failed).message, /ready function last threw "refused". It has printed nothing/);
});

test('code 0 ends the loop, and any other exit fails it with the tail of stderr', async () => {
  const clean = started(script('echo up; printf last', { ready: /up/ }));
  await Promise.all([whenReady(clean), clean.join()]);
  assert.deepEqual(clean.texts(), ['up', 'last']);
  await assert.rejects(started(script('echo noise; printf "disk full" >&2; exit 3')).join(), {
    code: 'ERR_PROCESS_EXITED',
    exitCode: 3,
    message: /"sh" \(pid \d+\) exited with code 3.\nIts stderr ended with:\ndisk full$/,
  });
  await assert.rejects(started(script('kill -KILL $$', { ready: /up/ })).join(), { signal: 'SIGKILL' });
  await assert.rejects(whenReady(started(new ProcessLoop('no-such-program'))), /command was not found/);
  await assert.rejects(whenReady(started(script('', { cwd: '/no/such/folder' }))), /working directory/);
});

test('a program that crashes is restarted, after what it left behind has been ended', async () => {
  const loop = script('sleep 60 & echo $!; wait', { ready: /\d/ });
  const group = new LoopGroup([loop], { restart: { backoff: 1 } });
  const events = collect(group.events$);
  await whenReady(started(group));
  const first = loop.pid;
  process.kill(first, 'SIGKILL');
  await until(() => ofType(events, 'restart').length > 0);
  assert.equal(isAlive(Number(loop.texts()[0])), false);
  await whenReady(loop);
  assert.notEqual(loop.pid, first);
});

test('a stop sends the stopSignal at once, and SIGKILL to the whole group after the grace', async () => {
  const clock = virtualClock();
  const source = `trap 'echo got INT' INT; (trap '' INT TERM; exec sleep 60) & echo $!; while :; do wait; done`;
  const loop = started(script(source, { ready: /\d/, stopSignal: 'SIGINT', clock }));
  await whenReady(loop);
  const pids = [loop.pid, Number(loop.texts()[0])];
  const stopped = track(loop.stop());
  await until(() => loop.texts().includes('got INT'));
  await clock.advance(4999);
  assert.deepEqual([stopped.state, ...pids.map(isAlive)], ['pending', true, true]);
  await clock.advance(1);
  await loop.join();
  assert.deepEqual(pids.map(isAlive), [false, false]);
});

test('a stop at any point of the start leaves no program', async () => {
  const loop = script('exec sleep 60', { ready: /never/ });
  for (let ticks = 0; ticks < 5; ticks++) {
    loop.start();
    const { pid } = loop;
    for (let tick = 0; tick < ticks; tick++) await null;
    await loop.stop();
    assert.deepEqual([loop.state, isAlive(pid)], ['stopped', false]);
  }
});

test('100 MB with no line end come in bounded pieces, and the line after them is found', async () => {
  const source = 'head -c 100000000 /dev/zero; echo; echo up; exec sleep 60';
  const loop = new ProcessLoop('sh', ['-c', source], { ready: /^up$/ });
  let [total, longest] = [0, 0];
  loop.output$.subscribe(({ text }) => ((total += text.length), (longest = Math.max(longest, text.length))));
  await whenReady(started(loop));
  assert.deepEqual([total, longest], [100_000_002, 65_536]);
});

test('unheard output is shown with the name in front, and none is lost to a slow reader', async () => {
  const program = `
    import { ProcessLoop, runUntilShutdown } from 'loopwire';
    await runUntilShutdown(new ProcessLoop('sh', ['-c', 'echo oh >&2; seq 100000'], { name: 'count' }));`;
  const run = runNode(['--input-type=module', '-e', program]);
  run.child.stdout.pause();
  await until(() => run.stderr);
  run.child.stdout.resume();
  assert.deepEqual([await run.ended, run.stderr], [0, '[count] oh\n']);
  assert.ok(run.stdout === Array.from({ length: 100_000 }, (_, index) => `[count] ${index + 1}\n`).join(''));
});

test('an exit with 0 before the line or the port is a failed start, and before a function is none', async () => {
  const holder = started(new ServerLoop(net.createServer(), { host: '127.0.0.1', port: 0 }));
  const { port } = await holder.address();
  await holder.stop();
  for (const [ready, awaited] of [
    [/up/, 'a line of its output matched /up/'],
    [String(port), `it listened on port ${port}`],
  ]) {
    const next = service('next', undefined);
    const error = await rejection(started(new LoopGroup([script('echo forked', { ready }), next])).join());
    assert.deepEqual([error.code, error.exitCode, next.state], ['ERR_PROCESS_EXITED', 0, 'idle']);
    assert.match(error.message, new RegExp(`code 0 before ${awaited}. If it .* background[^]*\\nforked$`));
  }
  await started(script('true', { ready: () => false })).join();
});

test('a pattern sees through colours, and finds a progress line or a prompt', async () => {
  for (const [format, ready] of [
    ['on port \\033[1m5000\\033[22m\\n', /^on port \d+$/],
    ['\\033[32mup\\n', /\[32mup/],
    ['loading 99%%\\rloading 100%%\\r', /^loading 100%$/],
    ['db> ', /^db> $/],
  ])
    await whenReady(started(script(`printf '${format}'; exec sleep 60`, { ready })));
});

test('a carriage return ends a line, and makes no empty one', async () => {
  const cwd = tempDir();
  const source = `printf '\\r1%%\\r2%%\\r'; until [ -e go ]; do sleep 0.01; done; printf '\\n\\ndone\\r\\n'`;
  const loop = started(script(source, { cwd }));
  await until(() => loop.lines.length === 2);
  writeFileSync(join(cwd, 'go'), '');
  await loop.join();
  assert.deepEqual(loop.texts(), ['1%', '2%', '', 'done']);
});

test('the reason for a crash is not pushed out by a stack, progress, colours or an older warning', async () => {
  const crash = async (source, ...args) => {
    const loop = new ProcessLoop('sh', ['-c', source, ...args], { cwd });
    loop.output$.subscribe(({ text }) => text === 'warning' && writeFileSync(join(cwd, 'go'), ''));
    return (await rejection(started(loop).join())).message;
  };
  const cwd = tempDir();
  const deep = `(function down(n) { if (n) down(n - 1); else fs.readFileSync('/no/such/file') })(20)`;
  assert.match(await crash('exec "$0" -e "$1"', process.execPath, deep), /ENOENT: no such file/);
  const progress = `printf '\\033[31mdisk full\\033[0m %0900d\\n'; seq 50 | tr '\\n' '\\r'; exit 1`;
  assert.match(await crash(progress), /ended with:\ndisk full 0+\.\.\.0+\n50$/);
  const late = 'echo warning >&2; until [ -e go ]; do sleep 0.01; done; echo bad config; exit 1';
  assert.match(
    await crash(late),
    /stderr ended with:\nwarning\nAfter that, its stdout ended with:\nbad config$/,
  );
});

test('a host that replaces process.stdout.write, as pm2 does, does not block the program', async () => {
  const program = `
    import { ProcessLoop, runUntilShutdown } from 'loopwire';
    process.stdout.write = (text, encoding, done) => (done ? done() : false);
    await runUntilShutdown(new ProcessLoop('seq', ['200000']));`;
  assert.equal(await runNode(['--input-type=module', '-e', program]).ended, 0);
});

test("no child gets this process's NOTIFY_SOCKET, but one that is given its own keeps it", async () => {
  const program = `
    import { IpcPeer, ProcessLoop, runUntilShutdown } from 'loopwire';
    const args = ['-c', 'echo "socket:$NOTIFY_SOCKET" >&2'];
    for (const env of [undefined, { ...process.env }, { ...process.env, NOTIFY_SOCKET: 'own' }])
      await runUntilShutdown(new ProcessLoop('sh', args, { env }));
    await new IpcPeer().createProcessSession('sh', args).closed;`;
  const run = runNode(['--input-type=module', '-e', program], {
    env: { ...process.env, NOTIFY_SOCKET: 'unit' },
  });
  assert.deepEqual(
    [await run.ended, run.stderr],
    [0, '[sh] socket:\n[sh] socket:\n[sh] socket:own\nsocket:\n'],
  );
});

test('bad arguments are refused at once', () => {
  assert.throws(() => new ProcessLoop('redis-server', { ready: 6379 }), /a command and a list of arguments/);
  assert.throws(() => new ProcessLoop('a', [], { ready: 'up' }), /a RegExp, a port number or a function/);
  assert.throws(() => new ProcessLoop('a', [], { ready: 0 }), /from 1 to 65535/);
  assert.throws(() => new ProcessLoop('a', [], { stopSignal: 'TERM' }), /such as 'SIGINT', not "TERM"/);
  assert.throws(() => new ProcessLoop('a', [], { shell: true }), /no option "shell"/);
});

test.run();

import { existsSync } from 'node:fs';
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

test('bad arguments are refused at once', () => {
  assert.throws(() => new ProcessLoop('redis-server', { ready: 6379 }), /a command and a list of arguments/);
  assert.throws(() => new ProcessLoop('a', [], { ready: 'up' }), /a RegExp, a port number or a function/);
  assert.throws(() => new ProcessLoop('a', [], { ready: 0 }), /from 1 to 65535/);
  assert.throws(() => new ProcessLoop('a', [], { stopSignal: 'TERM' }), /such as 'SIGINT', not "TERM"/);
  assert.throws(() => new ProcessLoop('a', [], { shell: true }), /no option "shell"/);
});

test.run();

import { writeFileSync } from 'node:fs';
import { Loop, LoopGroup, graceEnded, ProcessLoop, whenReady } from 'loopwire';
import { collect, ofType, service, started, track, virtualClock } from '../../loops/support.js';
import { assert, suite, tempDir, until } from '../../support/harness.js';
import { isAlive } from '../../support/processes.js';

const test = suite("a program's stop");

/** Prints its pid, and then each TERM that it gets. It exits at a USR1. */
const LISTENER = `trap '' TERM; while kill -0 $$; do sleep 0.05; done 2>/dev/null &
  trap 'echo "$0 heard"' TERM; trap exit USR1; echo $$; while :; do wait; done`;
const env = { ...process.env, LISTENER, npm_config_update_notifier: 'false', NODE_V8_COVERAGE: '' };

function program(command, args, options = {}) {
  const loop = new ProcessLoop(command, args, { ready: /^\d+$/, env, ...options });
  const [lines, events] = [collect(loop.output$), collect(loop.events$)];
  return Object.assign(loop, {
    heard: () => lines.map(({ text }) => text).filter((text) => text.endsWith(' heard')),
    printedPid: () => Number(lines.find(({ text }) => /^\d+$/.test(text)).text),
    errors: () => ofType(events, 'error').map(({ error }) => error.message),
  });
}

class Slow extends Loop {
  protected async loop() {
    await new Promise((resolve) => graceEnded(this).subscribe(resolve));
  }
}

test('the program behind a shell hears the stop at half of the grace, and each hears it once', async () => {
  const clock = virtualClock();
  const source = `trap 'echo shell heard' TERM; sh -c "$LISTENER" inner; true`;
  const loop = started(program('sh', ['-c', source], { clock }));
  await whenReady(loop);
  const stopped = loop.stop();
  await clock.advance(2499);
  assert.deepEqual(loop.heard(), []);
  await clock.advance(1);
  await until(() => loop.heard().length > 0);
  process.kill(loop.printedPid(), 'SIGUSR1');
  await stopped;
  assert.deepEqual([loop.heard(), loop.errors()], [['inner heard', 'shell heard'], []]);
});

test('so does the program behind npm start', async () => {
  const [clock, cwd] = [virtualClock(), tempDir()];
  const start = `trap true TERM; sh -c "$LISTENER" inner; true`;
  writeFileSync(`${cwd}/package.json`, JSON.stringify({ scripts: { start } }));
  const loop = started(program('npm', ['start'], { clock, cwd }));
  await whenReady(loop);
  const stopped = loop.stop();
  await clock.advance(2500);
  await until(() => loop.heard().length > 0);
  process.kill(loop.printedPid(), 'SIGUSR1');
  await stopped;
  assert.deepEqual([loop.heard(), loop.errors()], [['inner heard'], []]);
});

test('the children of any other program are left to it, also if a shell gave way to that program', async () => {
  const clock = virtualClock();
  const code = `process.on('SIGTERM', () => console.log('leader heard'));
    child_process.spawn('sh', ['-c', process.env.LISTENER, 'inner'], { stdio: 'inherit' })`;
  const loop = started(program('sh', ['-c', 'exec "$0" -e "$1"', process.execPath, code], { clock }));
  await whenReady(loop);
  const stopped = loop.stop();
  await until(() => loop.heard().length > 0);
  await clock.advance(4999);
  process.kill(loop.printedPid(), 'SIGUSR1');
  await stopped;
  assert.deepEqual([loop.heard(), loop.errors()], [['leader heard'], []]);
});

test('a program that is reached late has 750 ms, and its kill names the member that used the time', async () => {
  const clock = virtualClock();
  const [saving, stubborn] = ['saving', 'stubborn'].map((name) =>
    program('sh', ['-c', LISTENER, name], { clock, name }),
  );
  const members = [new LoopGroup([saving], { clock }), stubborn, new Slow({ name: 'slow', clock })];
  const app = started(new LoopGroup(members, { name: 'app', clock }));
  await whenReady(app);
  const stopped = track(app.stop());
  await clock.advance(5000);
  await until(() => saving.heard().length > 0 && stubborn.heard().length > 0);
  await clock.advance(749);
  assert.deepEqual([saving.pid, stubborn.pid].map(isAlive), [true, true]);
  process.kill(saving.pid, 'SIGUSR1');
  await saving.join();
  await clock.advance(1);
  await until(() => stopped.state !== 'pending');
  assert.deepEqual([app.state, saving.errors(), stubborn.heard()], ['stopped', [], ['stubborn heard']]);
  assert.match(
    stubborn.errors().join('|'),
    /^The program "sh" \(pid \d+\) was still running 750 ms after the grace, and was killed. The loop "app\/slow" used 5 s of the grace.$/,
  );
});

test('so is one that is reached a fraction of a millisecond early, as timers can fire', async () => {
  const clock = virtualClock();
  const saving = program('sh', ['-c', LISTENER, 'saving'], { clock });
  const app = started(new LoopGroup([saving, service('slow', clock, [], 4999.5)], { clock }));
  await whenReady(app);
  const stopped = app.stop();
  await clock.advance(5500);
  assert.deepEqual(saving.errors(), []);
  process.kill(saving.pid, 'SIGUSR1');
  await stopped;
});

test('what a program leaves behind is reported once if it has to be killed', async () => {
  const clock = virtualClock();
  const loop = started(program('sh', ['-c', 'sh -c "$LISTENER" inner & wait'], { clock }));
  await whenReady(loop);
  const stopped = loop.stop();
  await until(() => loop.heard().length > 0);
  await clock.advance(5000);
  await stopped;
  assert.deepEqual([loop.heard(), isAlive(loop.printedPid())], [['inner heard'], false]);
  assert.match(
    loop.errors().join('|'),
    /^What the program "sh" \(pid \d+\) had started was still running[^|]*killed.$/,
  );
});

test("with stdin: 'open' a watcher runs until the stop, which ends its stdin", async () => {
  const args = ['-c', `trap '' TERM; echo $$; cat; echo end heard`];
  const [open, closed] = [program('sh', args, { stdin: 'open' }), program('sh', args)].map(started);
  await Promise.all([whenReady(open), closed.join()]);
  assert.deepEqual([open.state, open.heard()], ['running', []]);
  await open.stop({ grace: '20s' });
  assert.deepEqual([open.heard(), open.errors()], [['end heard'], []]);
  assert.throws(() => new ProcessLoop('a', [], { stdin: 'pipe' }), /'open' or left out, not "pipe"/);
});

test.run();

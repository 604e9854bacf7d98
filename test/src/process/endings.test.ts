import { LoopGroup, runUntilShutdown, whenReady } from 'loopwire';
import { service, virtualClock } from '../../loops/support.js';
import { assert, suite, until } from '../../support/harness.js';
import { fixture, runNode } from '../../support/processes.js';

const test = suite('the ends of runUntilShutdown');
const CLOSED = 'closed b\nclosed a\n';

const launch = (scene, options = {}) =>
  runNode([fixture(import.meta.url, 'ending'), scene, JSON.stringify(options)]);

async function terminated(scene, options = {}) {
  const run = launch(scene, options);
  await run.printed(/up/);
  run.child.kill('SIGTERM');
  return run;
}

test('a stray throw or rejection is printed, stops the tree in order and exits with 1', async () => {
  for (const run of [launch('throw'), launch('reject')]) {
    assert.equal(await run.ended, 1);
    assert.match(run.stderr, new RegExp(`uncaught error: Error: bug\n[^]*\n${CLOSED}$`));
    assert.doesNotMatch(run.stdout, /returned/);
  }
});

test('a program with a handler of its own keeps deciding', async () => {
  const run = launch('handled');
  await run.printed(/handled bug while running/);
  run.child.kill('SIGTERM');
  assert.deepEqual([await run.ended, run.stderr], [0, CLOSED]);
});

test('a failed tree ends its process with 1 although a host swallows the rejection, unless the program catches it', async () => {
  const run = (host, ending, flags = []) => {
    const script = `
      import { GenericLoop, runUntilShutdown } from 'loopwire';
      ${host};
      const app = new GenericLoop(() => Promise.reject(new Error('disk full')), 'app');
      const ended = runUntilShutdown(app, { grace: '500ms' });
      ${ending};`;
    return runNode([...flags, '--input-type=module', '-e', script]);
  };
  const slowHost = `process.on('unhandledRejection', () => setTimeout(() => console.log('reported')))`;
  const swallowed = [
    run(slowHost, 'setInterval(() => {}, 1000)'),
    run(`process.on('uncaughtException', () => {})`, 'await ended'),
    run('', `ended.catch((cause) => { throw new Error('wrapped', { cause }); })`, [
      '--unhandled-rejections=none',
    ]),
  ];
  const caught = run(slowHost, 'await ended.catch(() => {})');
  for (const each of swallowed) {
    assert.deepEqual([await each.ended, each.stderr], [1, 'Exiting, since the loop has failed: disk full\n']);
  }
  assert.equal(swallowed[0].stdout, 'reported\n');
  assert.deepEqual([await caught.ended, caught.stderr], [0, '']);
});

test('a closed stdout does not abort the stop', async () => {
  const run = launch('closed');
  await run.printed(/up/);
  run.child.stdout.destroy();
  run.child.kill('SIGINT');
  assert.deepEqual([await run.ended, run.stderr], [0, CLOSED]);
});

test('a node:cluster worker stops and exits on a signal, a disconnect or the death of its primary', async () => {
  const runs = ['signal', 'disconnect', 'orphan'].map((how) => launch(`cluster-${how}`, { grace: '600ms' }));
  await Promise.all(runs.map((run) => run.ended));
  assert.deepEqual(
    runs.map((run) => run.stdout + run.stderr),
    [
      `returned SIGTERM\nworker exited with 0\n${CLOSED}`,
      `returned parent\nworker exited with 0\n${CLOSED}`,
      `returned parent\n${CLOSED}`,
    ],
  );
});

test('handles that outlast a clean stop are named in one line, or ended by exit: true', async () => {
  const [held, ended] = await Promise.all([
    terminated('handles', { grace: 0 }),
    terminated('handles', { exit: true }),
  ]);
  await until(() => held.stderr.includes('exit: true'));
  assert.match(
    held.stderr,
    /closed a\nThe process is still alive .* held by: TCPServerWrap, Timeout\. .*\n$/,
  );
  assert.deepEqual([await ended.ended, ended.stderr], [0, CLOSED]);
  assert.match(ended.stdout, /returned SIGTERM\n$/);
});

test('in its drainDelay the tree is not ready and goes on serving, but one that was never ready stops at once', async () => {
  const [serving, starting] = await Promise.all(
    ['plain', 'starting'].map((scene) => terminated(scene, { drainDelay: '1h', grace: 0 })),
  );
  const url = `http://127.0.0.1:${(await serving.printed(/up (\d+)/))[1]}`;
  await until(
    async () => (await (await fetch(url, { headers: { connection: 'close' } })).text()) === 'false true',
  );
  assert.deepEqual([await starting.ended, starting.stderr, serving.stderr], [0, 'closed a\n', '']);
});

test('the stop begins when the drainDelay is over, and nothing is left of it', async () => {
  const clock = virtualClock();
  const before = process.listenerCount('uncaughtExceptionMonitor');
  const app = new LoopGroup([service('a', clock)], { clock });
  const running = runUntilShutdown(app, { drainDelay: '10s' });
  process.kill(process.pid, 'SIGTERM');
  await until(() => !app.status().ready);
  await clock.advance(9999);
  assert.equal(app.state, 'running');
  await clock.advance(1);
  assert.deepEqual([await running, process.listenerCount('uncaughtExceptionMonitor')], ['SIGTERM', before]);
  app.start();
  await whenReady(app);
  await app.stop();
  await assert.rejects(runUntilShutdown(app, { drainDelay: -1 }), /drainDelay/);
  await assert.rejects(runUntilShutdown(app, { exit: 1 }), /exit option must be true or false/);
});

test.run();

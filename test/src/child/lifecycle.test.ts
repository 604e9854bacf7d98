import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { checkHealth, ChildLoop, LoopGroup, PeriodicLoop, whenReady } from 'loopwire';
import { assert, rejection, suite, tempDir, until } from '../../support/harness.js';
import { isAlive, runNode } from '../../support/processes.js';
import { childOf, errorsOf, parentOf, program, started } from './setup.js';

const test = suite('ChildLoop: start and end');

const IDLE = `await runUntilShutdown(new PeriodicLoop(() => {}, 'idle', '1h'));`;

test("it is ready when the child's tree is, holds back later members, and stops the tree in order", async () => {
  const cwd = tempDir();
  const url = program(`
    import { existsSync, writeFileSync } from 'node:fs';
    const db = new ResourceLoop(async () => { while (!existsSync('go')) await delay(5); }, { name: 'db', close() {} });
    const cause = await runUntilShutdown(new LoopGroup([db], { name: 'jobs' }));
    writeFileSync('end', [cause, process.argv[2], process.env.WORD, pathOf(db)].join());`);
  const child = new ChildLoop(url, { cwd, args: ['a b'], env: { ...process.env, WORD: 'word' } });
  const later = new PeriodicLoop(() => {}, 'later', '1h');
  const app = started(new LoopGroup([child, later], { name: 'app' }));
  const problems = () =>
    checkHealth(app)
      .problems.map(({ path, kind }) => `${path} ${kind}`)
      .join();
  assert.equal(problems(), 'app/job.mjs starting');
  await until(() => problems() === 'app/job.mjs/jobs/db starting');
  assert.deepEqual([later.state, checkHealth(app).ready], ['idle', false]);
  writeFileSync(join(cwd, 'go'), '');
  await whenReady(app);
  assert.deepEqual(checkHealth(app), { live: true, ready: true, problems: [] });
  const { pid } = child;
  await app.stop();
  assert.equal(readFileSync(join(cwd, 'end'), 'utf8'), 'parent,a b,word,app/job.mjs/jobs/db');
  assert.deepEqual([child.state, child.pid, isAlive(pid)], ['stopped', undefined, false]);
});

test('it ends with the tree, and can be started again', async () => {
  const child = childOf(`await runUntilShutdown(new PeriodicLoop(() => true, 'once', '1h'));`);
  await child.join();
  child.start();
  await child.join();
  assert.deepEqual([child.state, child.status().runs], ['stopped', 2]);
});

test("a tree's failure is the loop's, and is printed once, as is an error that a grandchild survives", async () => {
  const job = program(`
    const work = (_, run) => { throw Object.assign(new RangeError('try ' + run.attempt), { code: 'E_JOB' }); };
    await runUntilShutdown(new PeriodicLoop(work, 'job', '1h', { retry: { attempts: 2, backoff: 1 } }));`);
  const middle = program(`await runUntilShutdown(new ChildLoop(new URL('${job}')));`, 'middle.mjs');
  const run = runNode([parentOf(middle)]);
  assert.equal(await run.ended, 1);
  assert.deepEqual(
    [run.stderr.match(/try 1/g).length, run.stderr.match(/try 2/g).length],
    [1, 1],
    run.stderr,
  );
  assert.match(run.stderr, /^\[middle.mjs\] RemoteError: middle.mjs\/job.mjs\/job: RangeError: try 1\n/);

  const child = started(new ChildLoop(job));
  const errors = errorsOf(child);
  const { message, code, remoteName } = await rejection(child.join());
  assert.deepEqual([message, code, remoteName], ['try 2', 'E_JOB', 'RangeError']);
  assert.deepEqual(
    errors.map(({ message, code }) => [message, code]),
    [['job.mjs/job: try 1', 'E_JOB']],
  );
});

test('a crash, an uncaught error, a missing file and a child without a tree each say what happened', async () => {
  const failures = await Promise.all(
    [
      childOf(
        `await runUntilShutdown(new PeriodicLoop(() => (console.error('bye'), process.exit(3)), 'job', 1));`,
      ),
      childOf(`setTimeout(() => { throw 'stray'; }, 1); ${IDLE}`),
      started(new ChildLoop(pathToFileURL(join(tempDir(), 'none.js')))),
      childOf(IDLE, { cwd: join(tempDir(), 'none') }),
      childOf(''),
      childOf('setInterval(() => {}, 1000);', { startTimeout: 300 }),
    ].map((child) => rejection(child.join())),
  );
  const patterns = [
    /^The child "job.mjs" \(pid \d+\) was lost: it exited with code 3\nIts stderr ended with:\n {2}bye$/,
    /exited with code 1\n.*\n.*uncaught error: stray/,
    /none.js does not exist/,
    /working directory .* does not exist/,
    /has not given a tree to runUntilShutdown\(\).*exited with code 0/,
    /not ready within 300 ms: its child has not given a tree to runUntilShutdown\(\), or .* older than ChildLoop/,
  ];
  failures.forEach(({ message }, index) => assert.match(message, patterns[index]));
  assert.equal(failures[0].exitCode, 3);
});

test('bad arguments throw at once', () => {
  const url = program('');
  assert.throws(() => new ChildLoop('./job.js'), /takes a file's URL/);
  assert.throws(() => new ChildLoop(new URL('https://example.com/job.js')), /must be a file's/);
  assert.throws(() => new ChildLoop(url, { args: 'fast' }), /list of texts/);
  assert.throws(() => new ChildLoop(url, { restart: true }), /restart/);
  assert.throws(() => new ChildLoop(url, { heartbeat: { interval: '1s' } }), /heartbeat.timeout/);
});

test('a stop that comes while the child boots is no failure', async () => {
  const child = childOf(IDLE);
  await until(() => child.pid);
  await child.stop();
  assert.equal(child.state, 'stopped');
});

test("a run gets the parent's grace and not its own, and a second stop shortens it", async () => {
  const cwd = tempDir();
  const child = childOf(
    `import { writeFileSync } from 'node:fs';
    const peer = new IpcPeer();
    peer.createStdioSession();
    async function work(loop, run) {
      await delay('1h', { signal: loop.cancellation }).catch(() => {});
      await delay(100);
      writeFileSync('state', run.cancellation.isRequested() ? 'cut short' : 'in grace');
      await delay('1h', { signal: run.cancellation }).catch(() => writeFileSync('state', 'cancelled'));
    }
    await runUntilShutdown(new LoopGroup([new PeriodicLoop(work, 'job', '1h', { grace: 0 }), peer], { grace: 0 }));`,
    { cwd },
  );
  const errors = errorsOf(child);
  const state = () => existsSync(join(cwd, 'state')) && readFileSync(join(cwd, 'state'), 'utf8');
  await whenReady(child);
  const stopped = child.stop({ grace: '1h' });
  await until(state);
  assert.equal(state(), 'in grace');
  await Promise.all([child.stop({ grace: 0 }), stopped]);
  assert.deepEqual([state(), child.state], ['cancelled', 'stopped'], String(errors));
});

test('its output comes in whole lines on the same streams, and it ends with its parent', async () => {
  const job = program(`
    process.stdout.write('Content-Length: 5\\n\\nhalf');
    await delay(20);
    console.error('to stderr');
    console.log(' a line', process.pid);
    console.error('cause:', await runUntilShutdown(new PeriodicLoop(() => console.log('ran'), 'job', '1h')));`);
  const run = runNode([parentOf(job)]);
  const [, pid] = await run.printed(/^Content-Length: 5\n\nhalf a line (\d+)\nran\n$/);
  await until(() => run.stderr === 'to stderr\n');
  run.child.kill('SIGKILL');
  await until(() => !isAlive(Number(pid)));
});

test('a child whose parent has died while it loaded does not run on its own', async () => {
  const ended = join(tempDir(), 'ended');
  const job = program(`
    const { ppid } = process;
    console.log('loading');
    while (process.ppid === ppid) await delay(5);
    const cause = await runUntilShutdown(new PeriodicLoop(() => {}, 'idle', '1h'));
    (await import('node:fs')).writeFileSync('${ended}', cause);`);
  const run = runNode([parentOf(job)]);
  await run.printed(/loading/);
  run.child.kill('SIGKILL');
  await until(() => existsSync(ended) && readFileSync(ended, 'utf8') !== '');
  assert.equal(readFileSync(ended, 'utf8'), 'parent');
});

test('with unref it lets the parent end', async () => {
  const main = program(`
    const child = new ChildLoop(new URL('${program(IDLE)}'), { unref: true });
    const keepAlive = setInterval(() => {}, 1000);
    child.start();
    await whenReady(child);
    console.log(child.pid);
    clearInterval(keepAlive);`);
  const run = runNode([main.pathname]);
  assert.equal(await run.ended, 0);
  await until(() => !isAlive(Number(run.stdout)));
});

test.run();

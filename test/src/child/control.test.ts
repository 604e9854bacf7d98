import { checkHealth, ChildLoop, LoopGroup, statusHandler, suspend, unsuspend, whenReady } from 'loopwire';
import { assert, rejection, suite, tempDir, until } from '../../support/harness.js';
import { controller, hourly, output, serve } from '../cli/support.js';
import { get, listen } from '../control/http.js';
import { errorsOf, killAndAwaitRestart, program, started } from './setup.js';

const test = suite("ChildLoop: the command's and the page's view");

const JOBS = `
  const hourly = (name, work = () => {}, options) => new PeriodicLoop(work, name, '1h', options);
  const bad = hourly('bad\\x1b', () => Promise.reject(new TypeError('no\\x07route')), { onError() {} });
  const twins = new LoopGroup([hourly('twin'), hourly('twin')], { name: 'twins' });
  await runUntilShutdown(new LoopGroup([hourly('poll'), bad, twins], { name: 'jobs' }));`;

const nested = (url) => program(`await runUntilShutdown(new ChildLoop(new URL('${url}')));`, 'middle.mjs');

/** Serves a group that has these members and restarts them. */
async function serveTree(...loops) {
  const { app, address } = await serve(loops, { restart: { backoff: 1 } });
  const errors = errorsOf(app);
  await whenReady(app);
  const ask = await controller(address);
  const states = async (name) => (await ask('list', name)).loops.map(({ state }) => state).join();
  return { app, address, ask, states, errors };
}

test("ls has a child's loops, with paths of their own and as text", async () => {
  const url = program(JOBS);
  const first = new ChildLoop(url);
  const { ask, address } = await serveTree(first, new ChildLoop(url), hourly('job.mjs#1/jobs/poll'));
  const { loops } = await ask('list');
  const paths = loops.map(({ path }) => path);
  assert.deepEqual(paths.slice(1, 8), [
    'app/job.mjs#1',
    'app/job.mjs#1/jobs',
    'app/job.mjs#1/jobs/poll#2',
    'app/job.mjs#1/jobs/bad\x1b',
    'app/job.mjs#1/jobs/twins',
    'app/job.mjs#1/jobs/twins/twin#1',
    'app/job.mjs#1/jobs/twins/twin#2',
  ]);
  for (const path of paths) assert.equal((await ask('list', path)).loops[0].path, path);
  assert.deepEqual([loops[1].pid, loops[1].lastError, loops[3].runs], [first.pid, null, 1]);
  assert.equal((await rejection(ask('pause', 'twins'))).code, 'ERR_AMBIGUOUS_LOOP');
  const table = await output(['ls', address, 'job.mjs#2/jobs']);
  assert.match(table, /\n├ bad\\u001b +paused +1 +1 .*\n│ {3}last error: TypeError: no\\u0007route\n/);
});

test("actions take a grandchild's paths, and the top loop's stop and start are its process's", async () => {
  const child = new ChildLoop(nested(program(JOBS)));
  const { ask, states } = await serveTree(child);
  const poll = 'app/middle.mjs/job.mjs/jobs/poll';
  const { loop } = await ask('run', 'poll', true);
  assert.deepEqual([loop.path, loop.depth, loop.runs], [poll, 4, 2]);
  assert.equal((await ask('run', 'bad\x1b', true)).failure.name, 'TypeError');
  assert.equal((await ask('reschedule', 'poll', '90m')).loop.schedule, 'every 1h 30m');
  assert.equal((await rejection(ask('reschedule', 'poll', '30'))).code, 'ERR_INVALID_ARGUMENT');
  assert.equal((await ask('stop', 'poll')).loop.state, 'stopped');
  assert.equal((await ask('start', 'poll')).loop.runs, 3);
  await ask('pause', 'app');
  assert.equal(await states('twins'), 'held,held,held');
  await ask('resume', 'app');

  assert.equal((await ask('stop', 'job.mjs')).loop.state, 'stopped');
  assert.deepEqual([child.state, await states('twins')], ['stopped', 'stopped,stopped,stopped']);
  assert.match((await rejection(ask('run', 'poll'))).message, /"app\/middle.mjs" is not running/);
  assert.equal((await ask('start', 'job.mjs')).loop.state, 'running');
  assert.equal((await ask('list', 'poll')).loops[0].runs, 1);
});

test('a loop that the command paused stays held through kills of its process and of the one above', async () => {
  const child = new ChildLoop(nested(program(JOBS)));
  const { ask, states } = await serveTree(child);
  for (const name of ['poll', 'twins', 'bad\x1b']) await ask('pause', name);
  await ask('resume', 'bad\x1b');
  await killAndAwaitRestart(child);
  const grandchild = async () => (await ask('list', 'job.mjs')).loops[0];
  const { pid } = await grandchild();
  process.kill(pid, 'SIGKILL');
  await until(
    async () =>
      child.status().ready &&
      ![pid, null].includes((await grandchild()).pid) &&
      !(await grandchild()).starting,
  );
  assert.equal(await states('jobs'), 'running,held,paused,held,held,held');
  assert.equal((await ask('list', 'poll')).loops[0].runs, 0);
  await ask('resume', 'app');
  await killAndAwaitRestart(child);
  assert.equal(await states('jobs'), 'running,paused,paused,running,paused,paused');
});

test("a watcher and the page get a child's events, each once", async () => {
  const child = new ChildLoop(program(JOBS));
  const { app, ask } = await serveTree(child);
  const { origin } = await listen(statusHandler(app, { page: true }));
  const watch = async (name) => {
    const updates = [];
    const onProgress = (update) => updates.push(update);
    ask.session.request('LoopControl.watch', [name, true], { onProgress }).catch(() => {});
    await until(() => updates.length > 0);
    return () => updates.flatMap(({ events }) => events).map(({ path, type }) => `${path} ${type}`);
  };
  const [all, some] = [await watch(null), await watch('poll')];
  await ask('run', 'bad\x1b', true);
  await ask('run', 'poll', true);
  await until(() => all().length >= 5 && some().length >= 2);
  const ofPoll = ['run-start', 'run-end'].map((type) => `app/job.mjs/jobs/poll ${type}`);
  const ofBad = ['run-start', 'run-end', 'error'].map((type) => `app/job.mjs/jobs/bad\x1b ${type}`);
  assert.deepEqual([all(), some()], [[...ofBad, ...ofPoll], ofPoll]);
  const { loops } = (await get(`${origin}/status.json?filter=bad`)).json;
  assert.deepEqual(
    loops.at(-1).recent.map(({ type, error }) => [type, error]),
    [['failed', 'no\x07route']],
  );
});

test('a child that computes is listed as it last was, and ls says so', async () => {
  const source = `await runUntilShutdown(new PeriodicLoop((_, run) => run.payload && spin(), 'job', '1h'));`;
  const child = new ChildLoop(program(source), { grace: 0 });
  const { states, address } = await serveTree(child);
  assert.equal(await states('job'), 'paused');
  child.signal('spin');
  assert.match(
    await output(['ls', address]),
    /job.mjs \[\d+\] +running .* does not answer.*\n.*job +paused /,
  );
  await child.stop();
});

test('an action that its child dies in says so, and the next waits for the child that is loading', async () => {
  const source = `await delay(200);
    await runUntilShutdown(new PeriodicLoop((_, run) => run.payload && process.exit(1), 'job', '1h'));`;
  const child = new ChildLoop(program(source));
  const { ask } = await serveTree(child);
  const { pid } = child;
  const { message } = await rejection(ask('signal', 'job', 'exit'));
  assert.match(message, /^The child of "app\/job.mjs" ended before it had answered/);
  await until(() => child.pid !== undefined && child.pid !== pid);
  assert.equal((await ask('pause', 'job')).loop.held, true);
});

test('suspend() on a group reaches the loops in its children', async () => {
  const source = `await runUntilShutdown(new PeriodicLoop(() => {}, 'job', '1h', { store: fileStore('state') }));`;
  const child = new ChildLoop(program(source), { cwd: tempDir() });
  const { app, ask } = await serveTree(child);
  const job = async () => (await ask('list', 'job')).loops[0];
  await suspend(app, { reason: 'audit' });
  await killAndAwaitRestart(child);
  await until(async () => (await job()).suspension?.reason === 'audit');
  assert.deepEqual((await ask('resume', 'app')).suspended, ['app/job.mjs/job']);
  await unsuspend(app);
  assert.equal((await job()).suspension, undefined);
  await child.stop();
  assert.match((await rejection(suspend(child))).message, /"app\/job.mjs" has no running child/);
});

test('thousands of failing loops come up as a few errors and a bounded list of problems', async () => {
  const child = new ChildLoop(
    program(`
      const fail = (loop, run) => { if (run.count === 3) loop.hold(); throw new Error('down'); };
      const tenants = new LoopSet({ name: 'tenants' });
      for (let n = 0; n < 1500; n++) tenants.add(new PeriodicLoop(fail, 't' + n, 1, { onError() {} }));
      await runUntilShutdown(tenants);`),
  );
  const errors = errorsOf(started(new LoopGroup([child])));
  const total = () =>
    errors.reduce((sum, { message }) => sum + Number(/(\d+) more errors/.exec(message)?.[1] ?? 1), 0);
  await until(() => total() === 4500 && checkHealth(child).problems.length === 1000);
  assert.ok(errors.length < 1500, `${errors.length} errors came one by one`);
  assert.equal(checkHealth(child).problems[0].kind, 'failing');
});

test.run();

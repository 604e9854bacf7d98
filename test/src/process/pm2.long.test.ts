import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { Agent, get } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { project, samples } from '../../docs/project.js';
import { assert, defer, root, suite, until } from '../../support/harness.js';
import { fixture, isAlive } from '../../support/processes.js';

const test = suite('pm2');

/** Runs the service under a pm2 of the test's own, with the manual's settings. */
async function underPm2(flags) {
  const { cwd, read, start, write } = project(samples('deployment.md', 'pm2'));
  write('main.js', readFileSync(fixture(import.meta.url, 'pm2-app')));
  write('steps', '');
  write(
    'mode.config.cjs',
    `const [app] = require('./ecosystem.config.cjs').apps;
    module.exports = { apps: [{ ...app, ...${JSON.stringify(flags)}, log_file: 'log' }] };`,
  );
  // Without these, pm2 asks its vendor for updates and may start its agent.
  const offline = {
    PM2_DISCRETE_MODE: 'true',
    PM2_DISABLE_VERSION_CHECK: 'true',
    PM2_NO_INTERACTION: 'true',
  };
  const env = { PATH: process.env.PATH, HOME: cwd, PM2_HOME: join(cwd, 'pm2'), ...offline };
  const succeed = async (args) => {
    const run = start(args, { env });
    assert.equal(await run.ended, 0, run.stdout + run.stderr);
  };
  const pm2 = (...args) => succeed([join(root, 'node_modules/pm2/bin/pm2'), ...args]);
  const steps = () =>
    read('steps')
      .split('\n')
      .map((line) => line.split(/ (.*)/));
  const agent = new Agent({ keepAlive: true });
  defer(async () => {
    agent.destroy();
    if (!existsSync(join(cwd, 'pm2/pm2.pid'))) return;
    const daemon = Number(read('pm2/pm2.pid'));
    await pm2('kill');
    await until(() => !isAlive(daemon));
  });
  await pm2('start', 'mode.config.cjs');
  return {
    pm2,
    log: () => read('log'),
    stepsOf: (pid) => steps().flatMap(([owner, step]) => (owner === pid ? [step] : [])),
    /** The pid of the nth process that has become ready. */
    async ready(nth) {
      const pids = () => steps().flatMap(([pid, step]) => (step === 'ready' ? [pid] : []));
      await until(() => pids().length >= nth);
      return pids()[nth - 1];
    },
    ask: async (path) =>
      text((await once(get({ socketPath: join(cwd, 'http.sock'), path, agent }), 'response'))[0]),
    list: () => start([join(root, 'dist/lib/cli.js'), 'ls', `unix:${join(cwd, 'control.sock')}`]),
  };
}

for (const mode of ['fork', 'cluster']) {
  test(`${mode} mode: a failure and an uncaught error clean up, exit with 1 and are restarted`, async () => {
    const { pm2, ask, ready, stepsOf, log } = await underPm2({ exec_mode: mode });
    for (const [index, path] of ['/fail', '/crash'].entries()) {
      const pid = await ready(index + 1);
      assert.equal(await ask(path), `${pid} row`);
      await ready(index + 2);
      assert.deepEqual(stepsOf(pid), ['ready', 'closed', 'exit 1']);
    }
    await pm2('stop', 'all');
    assert.deepEqual(stepsOf(await ready(3)), ['ready', 'closed', 'exit 0']);
    assert.match(log(), /last words[^]*disk full[^]*a bug[^]*last words[^]*last words/);
  });

  test(`${mode} mode: a reload hands the control socket on${mode === 'cluster' ? ', and loses no request' : ''}`, async () => {
    const { pm2, ask, ready, stepsOf, list } = await underPm2({ exec_mode: mode });
    const old = await ready(1);
    let isLoaded = mode === 'cluster';
    const failures = [];
    const clients = Array.from({ length: 8 }, async () => {
      while (isLoaded) await ask('/').catch((error) => failures.push(error.message));
    });
    await pm2('reload', 'all').finally(() => (isLoaded = false));
    await Promise.all(clients);
    const successor = await ready(2);
    assert.deepEqual([failures, stepsOf(old)], [[], ['ready', 'closed', 'exit 0']]);
    await until(async () => {
      const run = list();
      await run.ended;
      return run.stdout.includes(`job-${successor}`);
    });
    assert.deepEqual([await ask('/'), stepsOf(successor)], [`${successor} row`, ['ready']]);
  });
}

test.run();

// Nothing here starts a loop, so nothing connects.
import { cpSync, mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { CronLoop, fileStore, GenericLoop, PeriodicLoop } from 'loopwire';
import { bullmqCluster } from 'loopwire/bullmq';
import { assert, root, suite, tempDir } from '../../support/harness.js';
import { runNode } from '../../support/processes.js';

const test = suite('the options of a cluster');
const connection = { path: 'absent.sock' };

test('bad options are refused by name, and no password is shown', () => {
  const cluster = bullmqCluster({ connection });
  const url = 'redis://:hunter2@absent.invalid';
  const cron = (options) => () => new CronLoop(() => {}, 'job', '@daily', options);
  for (const [make, message] of [
    [() => bullmqCluster(), /needs a connection/],
    ...[null, url, new URL(url), [url], { url: undefined }, Promise.resolve()].map((connection) => [
      () => bullmqCluster({ connection }),
      /needs a connection/,
    ]),
    [() => bullmqCluster({ connection: { ...connection, keyPrefix: 'app' } }), /keyPrefix/],
    [() => bullmqCluster({ connection, prefix: '' }), /prefix must be text/],
    [() => bullmqCluster({ connection, lockDuration: 30 }), /lockDuration must be between/],
    [() => bullmqCluster({ connection, stalledInterval: '2 days' }), /stalledInterval must be between/],
    [cron({ cluster: { connection: { url } } }), /what bullmqCluster/],
    [cron({ cluster: null }), /what bullmqCluster/],
    [cron({ cluster, store: fileStore(tempDir()) }), /not both/],
    [cron({ cluster, unref: true }), /unref/],
    [() => new CronLoop(() => {}, undefined, '@daily', { cluster }), /needs a name/],
    [() => new GenericLoop(() => {}, 'job', { cluster }), /has no option "cluster"/],
    [() => new PeriodicLoop(() => {}, 'job', null, { cluster }), /at least 1 ms/],
    [() => new PeriodicLoop(() => {}, 'job', 0, { cluster }), /at least 1 ms/],
  ]) {
    assert.throws(make, { code: 'ERR_INVALID_ARGUMENT', message });
    assert.throws(make, (error) => !error.message.includes('hunter2'));
  }
});

test('without either package the rest works, and import and require both say what to install', async () => {
  for (const installed of [[], ['bullmq']]) {
    const cwd = tempDir();
    mkdirSync(join(cwd, 'node_modules'));
    for (const part of ['package.json', 'dist/lib'])
      cpSync(join(root, part), join(cwd, 'node_modules/loopwire', part), { recursive: true });
    for (const name of ['rxjs', 'luxon', ...installed])
      symlinkSync(join(root, 'node_modules', name), join(cwd, 'node_modules', name));
    const script = `
      console.log(typeof require('loopwire').CronLoop);
      import('loopwire/bullmq').then((imported) => {
        for (const { bullmqCluster } of [imported, require('loopwire/bullmq')])
          try { bullmqCluster({ connection: { path: 'absent.sock' } }); } catch (error) { console.log(error.code, error.message); }
      });`;
    const run = runNode(['-e', script], { cwd, env: { PATH: process.env.PATH } });
    assert.equal(await run.ended, 0);
    assert.match(run.stdout, /^function\n(ERR_MISSING_PACKAGE .*npm install bullmq ioredis\n){2}$/);
  }
});

test("importing 'loopwire' loads neither BullMQ nor ioredis", async () => {
  const script = `require('loopwire'); console.log(Object.keys(require.cache).filter((file) => /bullmq|ioredis/.test(file)));`;
  const run = runNode(['-e', script], { cwd: root });
  assert.deepEqual([await run.ended, run.stdout], [0, '[]\n']);
});

test.run();

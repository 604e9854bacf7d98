// Nothing here starts a loop, so nothing connects.
import { cpSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { CronLoop, fileStore, GenericLoop, PeriodicLoop, SingletonLoop } from 'loopwire';
import { bullmqCluster } from 'loopwire/bullmq';
import pg from 'pg';
import { assert, root, suite, tempDir } from '../../support/harness.js';
import { runNode } from '../../support/processes.js';

const test = suite('the options of a cluster');
const connection = { path: 'absent.sock' };

test('bad options are refused by name, and no password is shown', () => {
  const cluster = bullmqCluster({ connection });
  const url = 'redis://:hunter2@absent.invalid';
  const postgres = 'postgres://app:hunter2@absent.invalid/app';
  const inner = new GenericLoop(() => {}, 'inner');
  const cron = (options) => () => new CronLoop(() => {}, 'job', '@daily', options);
  for (const [make, message] of [
    [() => bullmqCluster(), /needs a connection/],
    ...[null, url, new URL(url), [url], { url: undefined }, Promise.resolve()].map((connection) => [
      () => bullmqCluster({ connection }),
      /needs a connection/,
    ]),
    [() => bullmqCluster({ connection: { ...connection, keyPrefix: 'app' } }), /keyPrefix/],
    ...[
      [{ socket: { host: 'absent.invalid', port: 1 } }, /no address from "socket"/],
      [{ nodes: [{ host: 'absent.invalid' }] }, /no address from "nodes".*Cluster client/],
      [{ uri: url }, /no address from "uri"/],
      [{ hostname: 'absent.invalid', port: 1, password: 'hunter2' }, /no address from "hostname"/],
      [{ url: `${url}?keyPrefix=app` }, /keyPrefix/],
      [{ url: new URL(url) }, /url must be text/],
      [{ url: postgres }, /give postgres instead/],
      [{ url, db: 'jobs' }, /db must be a whole number/],
    ].map(([connection, message]) => [() => bullmqCluster({ connection }), message]),
    ...[
      ...[null, 5432, [postgres], new URL(postgres), Promise.resolve()].map((value) => [
        value,
        /cannot use this value/,
      ]),
      ...['', url, 'host=db password=hunter2', { connectionString: undefined }].map((value) => [
        value,
        /connection string/,
      ]),
      [{ url: postgres }, /no address from "url"/],
      [new pg.Client(postgres), /no single client/],
      [{ connectionString: postgres, schema: 'a"b' }, /schema must be/],
    ].map(([postgres, message]) => [() => bullmqCluster({ postgres }), message]),
    [() => bullmqCluster({ connection, postgres }), /not both/],
    [() => bullmqCluster({ connection, migrate: false }), /only for postgres/],
    [() => bullmqCluster({ postgres, migrate: 'no' }), /true or false/],
    [() => new SingletonLoop(() => {}, 'bot', { cluster }), /must be a Loop/],
    [() => new SingletonLoop(inner, { cluster }), /needs a name/],
    [() => new SingletonLoop(inner, 'bot'), /what bullmqCluster/],
    [() => new SingletonLoop(inner, 'bot', { cluster: { postgres } }), /what bullmqCluster/],
    [() => new SingletonLoop(inner, 'bot', { cluster, unref: true }), /unref/],
    [() => new SingletonLoop(inner, 'bot', { cluster, restart: true }), /has no option "restart"/],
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

test('a package of the wrong version, or one that does not load, is named with what to install', async () => {
  const cwd = tempDir();
  for (const part of ['package.json', 'dist/lib'])
    cpSync(join(root, part), join(cwd, 'node_modules/loopwire', part), { recursive: true });
  for (const name of ['rxjs', 'luxon'])
    symlinkSync(join(root, 'node_modules', name), join(cwd, 'node_modules', name));
  const install = (name, version, source = 'exports.isRedisInstance = () => false;') => {
    mkdirSync(join(cwd, 'node_modules', name), { recursive: true });
    writeFileSync(join(cwd, 'node_modules', name, 'package.json'), JSON.stringify({ version }));
    writeFileSync(join(cwd, 'node_modules', name, 'index.js'), source);
  };
  const messages = async () => {
    const script = `for (const options of [{ connection: { path: 'absent.sock' } }, { postgres: '/absent app' }])
      try { require('loopwire/bullmq').bullmqCluster(options); } catch (error) { console.log(error.code, error.message); }`;
    const run = runNode(['-e', script], { cwd, env: { PATH: process.env.PATH } });
    assert.equal(await run.ended, 0);
    return run.stdout;
  };
  install('bullmq', '5.61.0');
  assert.match(await messages(), /^(ERR_PACKAGE_VERSION .*bullmq 6.7 .*5.61.0 is installed.*bullmq@6\n){2}$/);
  install('bullmq', '6.10.0');
  install('ioredis', '4.28.5');
  assert.match(
    await messages(),
    /^ERR_PACKAGE_VERSION .*ioredis 5 .*\nERR_MISSING_PACKAGE .*not installed.*bullmq pg\n$/,
  );
  install('pg', '8.20.0', 'throw new Error("broken")');
  assert.match(await messages(), /pg, which could not be loaded \(broken\)/);
});

test("importing 'loopwire' loads neither BullMQ nor ioredis", async () => {
  const script = `require('loopwire'); console.log(Object.keys(require.cache).filter((file) => /bullmq|ioredis/.test(file)));`;
  const run = runNode(['-e', script], { cwd: root });
  assert.deepEqual([await run.ended, run.stdout], [0, '[]\n']);
});

test.run();

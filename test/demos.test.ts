import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { Agent, get } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { assert, defer, root, suite, tempDir, until } from './support/harness.js';
import { isAlive, runNode } from './support/processes.js';

const test = suite('demos');

const start = (name, ...args) => runNode([join(root, 'dist/demos', `${name}.js`), ...args]);
const digest = (content) => createHash('sha256').update(content).digest('hex').slice(0, 16);

const expected = {
  'loops/checkpoint': /row 5\nprocess \d+ ended with SIGKILL\nprocess \d+ begins after row 5\n[^]*row 10\n$/,
  'loops/cron-loop': /(ran the slot .*\n){2}$/,
  'loops/generic-loop': /poll 5: ready\n$/,
  'loops/loop-group': /importer restarts[^]*importer has stopped\nheartbeat has stopped\napp has stopped\n$/,
  'loops/loop': /tick 1\n[^]*Clock is stopped\n$/,
  'loops/periodic-loop': /Run 3 .* timeout[^]*5 checks/,
  'loops/resumable-loop': /sent the welcome\nsent the invoice/,
  'loops/resumable-signal-loop': /wrote a, b, c/,
  'loops/signal-loop': /closed with 42\n$/,
  'peers/cron-sender': /^((first|second) client: \S+\.000\+0[12]:00\n){6}$/,
  'peers/parallel': /= 25997 primes/,
  'peers/progress': /step 3 of 3\n\[info\] nothing left to do\nbuilt\n$/,
  'peers/timeout': /parent: The request "sleep" got no reply/,
  'services/calculator':
    /add has moved\nsecond server: busy.*\n5 \+ 7 = 12\n1 \+ 2 = 3.*\n.*\n1 \/ 0: RangeError/,
  'services/crashing-pool': /3 crashed its worker[^]*5 squared is 25/,
};

for (const folder of ['loops', 'peers', 'services']) {
  test(`the demos in ${folder}/ end by themselves and print what they promise`, async () => {
    const names = readdirSync(join(root, 'demos', folder)).map(
      (file) => `${folder}/${file.replace(/\.ts$/, '')}`,
    );
    for (const [name, run] of names.map((name) => [name, start(name)] as const)) {
      assert.equal(await run.ended, 0, `${name}: ${run.stderr}`);
      assert.match(run.stdout, expected[name]);
    }
  });
}

test('the steps demo is killed in mid-job, and goes on without repeating a step', async () => {
  const run = start('steps/main');
  assert.equal(await run.ended, 0, run.stderr);
  const [before, after] = run.stdout.split(/.* ended with SIGKILL\n/);
  assert.match(before, /exporting orders\nexporting users\nuploading part 1\n/);
  assert.match(after, /^process .*\n(uploading part [3-6]\n)+backed up 120 orders and 45 users\n/);
  assert.equal(/slot .*/.exec(after)[0], /slot .*/.exec(before)[0]);
});

test('the main demo hashes a folder in two children and sums up', async () => {
  const folder = tempDir();
  const big = Buffer.alloc(3 * 2 ** 20, 1);
  mkdirSync(join(folder, 'inner'));
  writeFileSync(join(folder, 'inner', 'big'), big);
  writeFileSync(join(folder, 'odd \x1b[2J é'), '');
  symlinkSync(folder, join(folder, 'cycle'));
  const run = start('hash/main', folder);
  assert.equal(await run.ended, 0);
  assert.ok(run.stdout.includes(`${digest(big)}  inner/big\n`));
  assert.ok(run.stdout.includes(`${digest('')}  odd %1B[2J é\n`));
  assert.match(
    run.stdout,
    /progress: worker \d+ has read 3.0 MiB[^]*Hashed 2 files \(3.0 MiB\) in .* Done\.\n$/,
  );
});

test('with --watch it sees changes until Ctrl-C, then says how it stopped', async () => {
  const folder = tempDir();
  writeFileSync(join(folder, 'file'), 'one');
  const run = start('hash/main', folder, '--watch');
  await run.printed(digest('one'));
  writeFileSync(join(folder, 'file'), 'changed');
  await run.printed(digest('changed'));
  const worker = Number((await run.printed(/worker (\d+)/))[1]);
  run.signalGroup('SIGINT');
  assert.equal(await run.ended, 0);
  assert.match(run.stdout, /Stopped by SIGINT/);
  assert.equal(isAlive(worker), false);
});

test('it refuses what is not a folder', async () => {
  const run = start('hash/main', join(tempDir(), 'absent'));
  assert.equal(await run.ended, 2);
  assert.match(run.stderr, /absent is not a folder.\nUsage/);
});

test('the service demo serves tenants and its status, and SIGTERM under load loses no request', async () => {
  const env = { ...process.env, PORT: '0', STATUS_PORT: '0' };
  const run = runNode([join(root, 'dist/demos/service/main.js')], { env });
  const [, api, status] = await run.printed(/service is at (\S+)\n[^]*status is at (\S+)\. /);
  const agent = new Agent({ keepAlive: true });
  defer(() => agent.destroy());
  const call = async (url, method = 'GET') => {
    const [response] = await once(get(url, { agent, method }), 'response');
    return { code: response.statusCode, body: await text(response), headers: response.headers };
  };
  for (const name of ['acme', 'globex'])
    assert.equal((await call(`${api}/tenants/${name}`, 'PUT')).code, 201);
  assert.equal((await call(`${api}/tenants/acme`, 'DELETE')).code, 200);
  assert.equal((await call(`${api}/tenants`)).body, '["globex"]\n');
  await until(async () => (await call(`${status}/readyz`)).code === 200);
  assert.match((await call(`${status}/status.json`)).body, /globex/);

  // Each client sends one request after another, until the server tells it to close. Any other end is a loss.
  let answers = 0;
  const answered = new Set();
  const client = async (_, index) => {
    for (let isOpen = true; isOpen; answers++) {
      const { code, headers } = await call(`${api}/hash?text=${answers}`);
      assert.equal(code, 200);
      answered.add(index);
      isOpen = headers.connection !== 'close';
    }
  };
  const load = Promise.all(Array.from({ length: 16 }, client));
  await Promise.race([load, until(() => answered.size === 16 && answers >= 100)]);
  run.child.kill('SIGTERM');
  await load;
  assert.deepEqual([await run.ended, run.stderr], [0, '']);
  assert.ok(run.stdout.endsWith(`The database is closed, after ${answers} hashes.\nStopped by SIGTERM.\n`));
});

test('the programs demo starts two programs in order, restarts one, and stops them in reverse', async () => {
  const run = start('programs/main');
  const [, pid] = await run.printed(
    /both\.\n\[server\] listening as process (\d+)\n\[client\] process \d+ got 1\n/,
  );
  process.kill(Number(pid), 'SIGKILL');
  await run.printed(/killed by SIGKILL[^]*server starts again[^]*\[server\] listening/);
  run.signalGroup('SIGINT');
  assert.equal(await run.ended, 0);
  assert.match(run.stdout, /\[client\] done\n[^]*\[server\] closed\nStopped by SIGINT\.\n$/);
});

test.run();

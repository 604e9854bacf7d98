import { pbkdf2Sync } from 'node:crypto';
import { join } from 'node:path';
import { assert, root, suite, until } from '../support/harness.js';
import { project, recipe, request, samples, terminate, urlOf } from './project.js';

const test = suite('guide');
const step = (number) => project(samples('guide.md', `${number}. `));

test('step 1 goes on after a run that hangs, and finishes its run at SIGTERM', async () => {
  const run = step(1).start();
  await run.printed(/sync 2 begins/);
  await terminate(run);
  assert.match(
    run.stdout,
    /^sync 1 begins\nsync failed: TimeoutError.*\n(sync (\d+) begins\nsync \2 is done\n)+stopped by SIGTERM\n$/,
  );
});

test('step 2 writes to its resource and reports on a schedule', async () => {
  const { start, read } = step(2);
  const run = start();
  await run.printed(/the journal has [1-9]\d* bytes/);
  await terminate(run);
  assert.match(read('journal.txt'), /^(synced\n)+$/);
  assert.equal(run.stderr, '');
});

test('step 3 has its workers answer the request in flight at SIGTERM', async () => {
  const run = step(3).start();
  const answer = request(`${await urlOf(run, 8080)}/hello`);
  await run.printed(/working on \/hello/);
  await terminate(run);
  const hash = pbkdf2Sync('/hello', 'demo', 100_000, 16, 'sha256').toString('hex');
  assert.deepEqual(await answer, { status: 200, body: `${hash}\n` });
});

test('step 4 runs its tenants, answers probes and obeys the command', async () => {
  const { start } = step(4);
  const run = start();
  const status = await urlOf(run, 8081);
  const command = (action) => start([join(root, 'dist/lib/cli.js'), action, './app.sock', 'acme']).ended;
  async function isHeld() {
    const { loops } = JSON.parse((await request(`${status}/status.json`)).body);
    return loops.find(({ path }) => path === 'app/tenants/acme').held;
  }
  await run.printed(/synced acme\nsynced zenith/);
  await until(async () => (await request(`${status}/readyz`)).status === 200);
  assert.deepEqual([await command('pause'), await isHeld()], [0, true]);
  assert.deepEqual([await command('resume'), await isHeld()], [0, false]);
  await terminate(run);
});

test('step 5 has its job killed in a step, goes on from there, and obeys the command', async () => {
  const { start } = step(5);
  const run = start();
  await run.printed(/uploaded/);
  const pause = start([join(root, 'dist/lib/cli.js'), 'pause', './app.sock', 'orders']);
  assert.equal(await pause.ended, 0, pause.stderr);
  assert.match(pause.stdout, /^app\/orders.mjs\/orders: .*held/);
  await terminate(run);
  assert.equal(run.stdout, 'exported\nuploaded\n');
  assert.match(run.stderr, /was killed. It was not live .* in "app\/orders.mjs\/orders"/);
});

test('the assertions of the samples for testing hold', async () => {
  for (const title of ['Virtual time', 'Handlers']) {
    const { start, read, write } = recipe(title, '', 'toolchains.md');
    write('main.mjs', `${read('main.mjs')} console.log('held');`);
    const run = start();
    assert.deepEqual([await run.ended, run.stdout], [0, 'held\n'], run.stderr);
  }
});

test.run();

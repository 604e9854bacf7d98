import { get } from 'node:http';
import { assert, suite } from '../support/harness.js';
import { project, recipe, request, samples, terminate, urlOf } from './project.js';

const test = suite('recipes');

function migration(seed) {
  const { start, write } = recipe(
    'A migration',
    `import { delay, PeriodicLoop } from 'loopwire';
    const migrate = () => delay('100ms').then(() => console.log('migrated'));
    const api = new PeriodicLoop(() => console.log('serving'), 'api', '1h');`,
  );
  write('seed.js', seed);
  return start();
}

test('a migration ends before the next member starts', async () => {
  const run = migration(`setTimeout(() => console.log('seeded'), 100)`);
  await run.printed(/serving/);
  await terminate(run);
  assert.match(run.stdout, /^migrated\n\[.+\] seeded\nserving\n$/);
});

test('a migration that fails is not tried again, and nothing is served', async () => {
  const run = migration(`console.log('seeding'); process.exitCode = 3;`);
  assert.equal(await run.ended, 1);
  assert.match(run.stdout, /^migrated\n\[.+\] seeding\n$/);
  assert.match(run.stderr, /ERR_PROCESS_EXITED/);
});

test('the tenants that are listed get loops, which end at SIGTERM', async () => {
  const run = recipe(
    'A loop for each tenant',
    `async function listTenants() { return ['acme', 'zenith']; }
    async function sync(tenant) { console.log(tenant); }`,
  ).start();
  await Promise.all([run.printed(/acme/), run.printed(/zenith/)]);
  await terminate(run);
  assert.equal(run.stderr, '');
});

test('a TypeScript worker answers under tsx', async () => {
  const run = project(samples('recipes.md', 'A TypeScript worker')).start(['--import', 'tsx', 'main.ts']);
  assert.deepEqual([await run.ended, run.stdout], [0, '3\n'], run.stderr);
});

test('an export arrives whole, also beside a client that stalls and leaves', async () => {
  const { start, write } = recipe('Streaming an export');
  const orders = `${'x'.repeat(10_000)}\n`.repeat(3000);
  write('orders.csv', orders);
  const run = start();
  const api = await urlOf(run, 8080);
  const stalled = await new Promise((resolve) => get(api, { agent: false }, resolve));
  assert.ok((await request(api)).body === orders);
  stalled.destroy();
  await run.printed(/cut short/);
  await terminate(run);
});

test.run();

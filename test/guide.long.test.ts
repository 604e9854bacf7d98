// Runs the programs of the guide, the recipes and the page on testing, as the pages have them.
import { pbkdf2Sync } from 'node:crypto';
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { transformSync } from 'esbuild';
import { assert, root, suite, tempDir, until } from './support/harness.js';
import { isAlive, runNode } from './support/processes.js';

const test = suite('guide');

/** The samples under the heading that begins with `title`. */
function samples(page, title = '') {
  const sections = readFileSync(join(root, 'docs', page), 'utf8').split(/^## /m);
  const section = sections.filter((section) => section.startsWith(title)).join('');
  const blocks = [...section.matchAll(/^```[jt]s\n([^]*?)^```$/gm)].map((match) => match[1]);
  assert.ok(blocks.length > 0, `${page} has no sample under "${title}"`);
  return blocks;
}

/** The JavaScript of a sample. If its first line names a file, it names the compiled one instead. */
const withoutTypes = (code) =>
  (/^\/\/ .*\n/.exec(code)?.[0] ?? '').replace('.ts', '.js') + transformSync(code, { loader: 'ts' }).code;

// The pages name fixed ports. This gives each server a free one instead, and prints which.
const FREE_PORTS = `import { Server } from 'node:net';
const { listen } = Server.prototype;
Server.prototype.listen = function (options, ...rest) {
  if (!options.port) return listen.call(this, options, ...rest);
  this.once('listening', () => console.log('port', options.port, 'is', this.address().port));
  return listen.call(this, { ...options, port: 0 }, ...rest);
};`;

/** A user's project with loopwire installed. Each sample is saved under the name in its first line. */
function project(blocks) {
  const cwd = tempDir();
  const write = (name, content) => writeFileSync(join(cwd, name), content);
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(root, join(cwd, 'node_modules/loopwire'));
  symlinkSync(join(root, 'node_modules/tsx'), join(cwd, 'node_modules/tsx'));
  write('package.json', '{ "type": "module" }');
  write('free-ports.js', FREE_PORTS);
  for (const code of blocks) write(/^\/\/ (\S+)\n/.exec(code)?.[1] ?? 'main.mjs', code);
  return {
    write,
    journal: () => readFileSync(join(cwd, 'journal.txt'), 'utf8'),
    start: (args = ['--import', './free-ports.js', 'main.mjs']) => runNode(args, { cwd }),
  };
}

/** The project after those steps of the guide. A later step's file replaces an earlier one's. */
const steps = (...numbers) => project(numbers.flatMap((number) => samples('guide.md', `${number}. `)));

async function urlOf(run, port) {
  return `http://127.0.0.1:${(await run.printed(new RegExp(`port ${port} is (\\d+)\n`)))[1]}`;
}

function request(url, method = 'GET') {
  return new Promise((resolve, reject) => {
    get(url, { method, agent: false }, (response) => {
      text(response).then((body) => resolve({ status: response.statusCode, body }), reject);
    }).on('error', reject);
  });
}

async function terminate(run) {
  run.child.kill('SIGTERM');
  assert.equal(await run.ended, 0, run.stderr);
}

const hashOf = (path) => `${pbkdf2Sync(path, 'demo', 100_000, 16, 'sha256').toString('hex')}\n`;

/** The checks that `together` has yet to take. */
const checks = [];
const check = (title, body) => checks.push({ title, body });

/** Makes one test of the checks above it. Their programs mostly wait, so they run at the same time. */
function together(title) {
  const taken = checks.splice(0);
  test(title, async () => {
    const failures = [];
    await Promise.all(
      taken.map(({ title, body }) => body().catch((error) => failures.push(`${title}: ${error.stack}`))),
    );
    assert.ok(failures.length === 0, failures.join('\n'));
  });
}

check('step 1 finishes its run at SIGTERM', async () => {
  const run = steps(1).start();
  await run.printed(/sync 1 begins/);
  await terminate(run);
  assert.match(run.stdout, /^(sync (\d+) begins\nsync \2 is done\n)+stopped by SIGTERM\n$/);
});

check('step 2 goes on after a run that hangs', async () => {
  const run = steps(2).start();
  await run.printed(/^sync failed: TimeoutError.*\n[^]*sync \d+ is done/);
  await terminate(run);
});

check('step 3 writes to its resource and reports on a schedule', async () => {
  const { start, journal } = steps(3);
  const run = start();
  await run.printed(/the journal has [1-9]\d* bytes/);
  await terminate(run);
  assert.match(journal(), /^(synced\n)+$/);
  assert.equal(run.stderr, '');
});

check('step 4 answers the request in flight before it closes the journal', async () => {
  const { start, journal } = steps(4);
  const run = start();
  const answer = request(`${await urlOf(run, 8080)}/hello`);
  await run.printed(/working on \/hello/);
  await terminate(run);
  assert.deepEqual(await answer, { status: 200, body: 'done\n' });
  assert.equal(journal(), 'served /hello\n');
});

check('step 5 hashes in its workers', async () => {
  const { start, journal } = steps(5);
  const run = start();
  const api = await urlOf(run, 8080);
  const answers = await Promise.all(['/a', '/b'].map((path) => request(api + path)));
  assert.deepEqual(
    answers.map(({ body }) => body),
    ['/a', '/b'].map(hashOf),
  );
  await terminate(run);
  assert.deepEqual(journal().split('\n').sort(), ['', 'hashed /a', 'hashed /b']);
});

check('step 6 keeps tenants, replaces a killed worker and answers probes', async () => {
  const { start, journal } = steps(5, 6);
  const run = start();
  const [api, status] = [await urlOf(run, 8080), await urlOf(run, 8081)];
  const loops = async () => JSON.parse((await request(`${status}/status.json`)).body).loops;
  const pids = async () => (await loops()).map(({ pid }) => pid).filter(Boolean);
  const hasTenant = async () => (await loops()).some(({ path }) => path === 'app/tenants/acme');

  assert.equal((await request(`${api}/a`)).body, hashOf('/a'));
  await until(async () => (await request(`${status}/readyz`)).status === 200);
  await request(`${api}/tenants/acme`, 'PUT');
  assert.equal(await hasTenant(), true);
  await request(`${api}/tenants/acme`, 'DELETE');
  assert.equal(await hasTenant(), false);
  assert.match(journal(), /^(synced acme\n)+$/);

  const [killed] = await pids();
  process.kill(killed, 'SIGKILL');
  await until(async () => (await pids()).filter((pid) => pid !== killed).length === 2);
  assert.equal((await request(`${api}/b`)).body, hashOf('/b'));

  const workers = await pids();
  await terminate(run);
  assert.deepEqual(workers.filter(isAlive), []);
});

check('step 7 streams the journal, also beside a client that stalls and leaves', async () => {
  const { start, write } = steps(7);
  write('journal.txt', `said "hi"\n${`${'x'.repeat(10_000)}\n`.repeat(3000)}`);
  const run = start();
  const api = await urlOf(run, 8080);
  const stalled = await new Promise((resolve) => get(api, { agent: false }, resolve));
  const rows = (await request(api)).body.split('\n');
  assert.deepEqual([rows.length, rows[0], rows[3000].slice(0, 7)], [3002, '1,"said ""hi"""', '3001,"x']);
  stalled.destroy();
  await run.printed(/an export was cut short/);
  await terminate(run);
});

together('the steps of the guide do what it says');

check('the recipes for workers print their results', async () => {
  const typed = project(samples('recipes.md', 'A TypeScript worker')).start(['--import', 'tsx', 'main.ts']);
  const moved = project(samples('recipes.md', 'From piscina').map(withoutTypes)).start(['main.js']);
  assert.deepEqual([await typed.ended, typed.stdout], [0, '3\n'], typed.stderr);
  assert.deepEqual([await moved.ended, moved.stdout], [0, '10\n'], moved.stderr);
});

/** A recipe, with `declared` as the functions that it leaves to the reader. */
const recipe = (title, declared) => project([withoutTypes(samples('recipes.md', title)[0]) + declared]);

check('the bot tries again, stops in an idle poll, and keeps its place', async () => {
  const { start } = recipe(
    'A polling bot',
    `var polls;
    async function poll(after, signal) {
      console.log('poll after', after);
      if (after > 0) return new Promise((_, reject) => (signal.onabort = () => reject(signal.reason)));
      if ((polls = (polls ?? 0) + 1) === 1) throw new Error('The service is down.');
      return [{ id: 7, text: 'hi' }];
    }
    async function answer(text) { console.log('answer', text); }`,
  );
  const first = start();
  await first.printed(/poll after 7/);
  await terminate(first);
  assert.equal(first.stdout, 'poll after 0\npoll after 0\nanswer hi\npoll after 7\n');
  const second = start();
  await second.printed(/poll after/);
  await terminate(second);
  assert.deepEqual([second.stdout, second.stderr], ['poll after 7\n', '']);
});

check('the tenants that are listed get loops, which end at SIGTERM', async () => {
  const run = recipe(
    'A loop for each tenant',
    `async function listTenants() {
      setImmediate(() => tenants.loops.forEach((loop) => loop.runNow()));
      return ['acme', 'zenith'];
    }
    async function sync(tenant) { console.log(tenant); }`,
  ).start();
  await Promise.all([run.printed(/acme/), run.printed(/zenith/)]);
  await terminate(run);
  assert.equal(run.stderr, '');
});

check('the assertions of the page on testing hold', async () => {
  const blocks = samples('testing.md').map((code, index) => `// ${index}.js\n${withoutTypes(code)}`);
  const main = `${blocks.map((_, index) => `await import('./${index}.js');`).join('')} console.log('held');`;
  const run = project([...blocks, main]).start();
  assert.deepEqual([await run.ended, run.stdout], [0, 'held\n'], run.stderr);
});

together('the recipes and the samples for testing do what their pages say');

test.run();

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { WorkerPool } from 'loopwire';
import { assert, rejection, root, suite, tempDir } from '../../support/harness.js';
import { runNode } from '../../support/processes.js';
import { JOBS } from './setup.js';

const test = suite("a pool's program");

async function failureOf(pool) {
  const sessions = [];
  pool.sessions$.subscribe((session) => sessions.push(session));
  pool.start();
  const [error, refusal] = await Promise.all([pool.join(), pool.request('pid')].map(rejection));
  assert.deepEqual([error.code, refusal.code], ['ERR_SPAWN', 'ERR_POOL_FAILED']);
  return { message: error.message, sessions };
}

test('a worker file that does not exist fails the pool at once, and no child is started', async () => {
  for (const name of ['absent.js', 'absent/jobs.js']) {
    const { message, sessions } = await failureOf(new WorkerPool(new URL(name, JOBS), { size: 2 }));
    assert.ok(message.endsWith(`${name} does not exist.`), message);
    assert.deepEqual(sessions, []);
  }
});

test("a worker's file that is given as a string gets the advice to give a URL", async () => {
  assert.throws(() => new (WorkerPool as any)('./worker.mjs', { size: 1 }), /new URL\(/);
  assert.match((await failureOf(new WorkerPool('./absent.mjs'))).message, /not found.*new URL\(/);
});

test('a single executable refuses a URL, since each worker would be the whole application', async () => {
  const code = `import { WorkerPool } from 'loopwire';
    process.getBuiltinModule('node:sea').isSea = () => true;
    new WorkerPool(process.execPath, ['--worker']);
    console.log('a command is taken');
    new WorkerPool(new URL('${JOBS}'));`;
  const run = runNode(['--input-type=module', '-e', code], { cwd: root });
  assert.deepEqual([await run.ended, run.stdout], [1, 'a command is taken\n']);
  assert.match(run.stderr, /A single executable cannot run a file given as a URL/);
});

test('under tsx the worker may be TypeScript, also if its URL ends in .js', async () => {
  const folder = tempDir();
  writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
  writeFileSync(join(folder, 'worker.ts'), `const url: string = '${JOBS}'; await import(url);`);
  const code = `import { WorkerPool } from 'loopwire';
    const pool = new WorkerPool(new URL('${pathToFileURL(join(folder, 'worker.js'))}'), { size: 1 });
    console.log(await pool.request('echo', 'typed'));
    await pool.stop();`;
  const run = runNode(['--import', 'tsx', '--input-type=module', '-e', code], { cwd: root });
  assert.deepEqual([await run.ended, run.stdout], [0, 'typed\n'], run.stderr);
});

test.run();

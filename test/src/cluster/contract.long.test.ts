// The cluster uses parts of BullMQ that it does not document, so each of them is tried on both ends of the range.
import { cpSync, mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { assert, root, tempDir } from '../../support/harness.js';
import { fixture, runNode } from '../../support/processes.js';
import { clusterSuite } from './setup.js';

const test = clusterSuite("the contract with BullMQ's versions");

/** The program, in a project where this installed package is the only BullMQ. */
function programWith(bullmq) {
  const project = tempDir();
  const modules = join(project, 'node_modules');
  mkdirSync(modules);
  for (const part of ['package.json', 'dist/lib'])
    cpSync(join(root, part), join(modules, 'loopwire', part), { recursive: true });
  for (const name of ['bullmq', 'ioredis', 'pg', 'rxjs', 'luxon'])
    symlinkSync(join(root, 'node_modules', name === 'bullmq' ? bullmq : name), join(modules, name));
  cpSync(fixture(import.meta.url, 'contract'), join(project, 'contract.mjs'));
  return join(project, 'contract.mjs');
}

test("the oldest and the newest do all that is asked of them, also on each other's tables", async (start) => {
  const server = await start();
  if (server.product === 'PostgreSQL') await server.query('DROP SCHEMA bullmq CASCADE');
  for (const bullmq of ['bullmq-oldest', 'bullmq', 'bullmq-oldest']) {
    const { version } = JSON.parse(readFileSync(join(root, 'node_modules', bullmq, 'package.json'), 'utf8'));
    const run = runNode([programWith(bullmq), JSON.stringify(server.address())]);
    assert.equal(await run.ended, 0, run.stderr);
    assert.deepEqual(JSON.parse(run.stdout), { version, results: [1, [1, 1]], log: [] });
    assert.deepEqual(await server.contents(), []);
  }
});

test.run();

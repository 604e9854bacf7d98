import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { assert, root, tempDir } from '../../support/harness.js';
import { fixture, runNode } from '../../support/processes.js';
import { clusterSuite } from './setup.js';

const test = clusterSuite('a cluster in a bundle');
let bundled;

/** esbuild keeps a process alive, so it runs in a child. Only the bundle with external packages can find any. */
async function bundle() {
  const [alone, installed] = [tempDir(), tempDir()];
  symlinkSync(join(root, 'node_modules'), join(installed, 'node_modules'));
  const builds = [
    { format: 'cjs', outfile: join(alone, 'app.cjs') },
    { format: 'esm', outfile: join(alone, 'app.mjs') },
    { format: 'esm', outfile: join(installed, 'app.mjs'), external: ['bullmq', 'ioredis', 'pg'] },
  ].map((build) => ({
    ...build,
    entryPoints: [fixture(import.meta.url, 'bundled')],
    bundle: true,
    platform: 'node',
  }));
  const script = `for (const build of ${JSON.stringify(builds)}) require('esbuild').build(build);`;
  const run = runNode(['-e', script], { cwd: root });
  assert.equal(await run.ended, 0, run.stderr);
  return builds.map(({ outfile }) => outfile);
}

test('esbuild bundles of both formats run a slot, with the optional packages inside or beside them', async (start) => {
  const [server, files] = await Promise.all([start(), (bundled ??= bundle())]);
  for (const file of files) {
    const run = runNode([file, JSON.stringify(server.address()), file], { env: { PATH: process.env.PATH } });
    assert.deepEqual([await run.ended, run.stdout, run.stderr], [0, 'ran\n', '']);
  }
});

test.run();

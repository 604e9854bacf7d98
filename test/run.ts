// Runs each uvu file in a process of its own under c8, and ends with the totals.
// Arguments keep only the files whose path contains one of them, and turn coverage off. Files named *.long.test.ts
// run only when an argument picks them.
import { spawn, spawnSync } from 'node:child_process';
import { readdirSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { hasPostgres, hasRedis } from './src/cluster/installed.js';

const root = fileURLToPath(new URL('../../', import.meta.url));
const filters = process.argv.slice(2);
const coverage = filters.length === 0 ? join(root, 'coverage/tmp') : undefined;
// These start first, so that the run does not end with one slow file beside idle cores.
const SLOW = /cluster\/|model|soak|fuzz\/|child\/|pool\/|interruptions|whole-stop/;
// This holds hundreds of loops to a time that the manual promises, so it gets the machine to itself.
const ALONE = /many-loops/;
const files = readdirSync(join(root, 'test'), { recursive: true, encoding: 'utf8' })
  .filter((file) => file.endsWith('.test.ts'))
  .filter((file) =>
    filters.length === 0 ? !file.includes('.long.') : filters.some((word) => file.includes(word)),
  )
  .sort((a, b) => Number(SLOW.test(b)) - Number(SLOW.test(a)) || a.localeCompare(b));
// Most children only repeat what other tests cover, and writing their coverage doubles their cost.
const COVERS_CHILDREN =
  /child\/(control|lifecycle)|cli\/(actions|call|health|suspend|usage|watch)|process\/(endings|shutdown)|cluster\/options/;
const totals = { passed: 0, failed: 0, skipped: 0 };

async function runFile(file) {
  const began = performance.now();
  const child = spawn(process.execPath, ['--expose-gc', join('dist/test', file.replace(/ts$/, 'js'))], {
    cwd: root,
    // Reading extra certificates costs each process 60 ms, and no test needs them.
    env: {
      ...process.env,
      FORCE_COLOR: undefined,
      NODE_EXTRA_CA_CERTS: undefined,
      NODE_V8_COVERAGE: coverage,
      COVER_CHILDREN: COVERS_CHILDREN.test(file) ? '1' : '',
    },
    stdio: ['ignore', 'pipe', 'pipe'],
    timeout: 300_000,
    killSignal: 'SIGKILL',
  });
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk) => (output += chunk));
  const exitCode = await new Promise((resolve) => child.on('close', resolve));

  const count = (label) => Number(new RegExp(`^ +${label}: +(\\d+)$`, 'm').exec(output)?.[1] ?? 0);
  const [total, passed, skipped] = [count('Total'), count('Passed'), count('Skipped')];
  // A file that crashed or ran nothing counts as one failure.
  const failed = Math.max(total - passed, exitCode !== 0 || total + skipped === 0 ? 1 : 0);
  totals.passed += passed;
  totals.failed += failed;
  totals.skipped += skipped;
  const seconds = ((performance.now() - began) / 1000).toFixed(1);
  console.log(`${failed ? 'FAIL' : 'ok  '} ${file} (${passed}/${total}, ${seconds} s)`);
  if (failed || skipped) console.log(output);
}

if (coverage) rmSync(coverage, { recursive: true, force: true });
for (const file of files.filter((file) => ALONE.test(file))) await runFile(file);
const waiting = files.filter((file) => !ALONE.test(file));
// Many tests wait for other processes, so each core gets two files. The long ones have more processes of their own.
const atOnce = filters.length === 0 ? availableParallelism() * 2 : availableParallelism() + 1;
await Promise.all(
  Array.from({ length: Math.min(atOnce, 8) }, async () => {
    while (waiting.length > 0) await runFile(waiting.shift());
  }),
);

let covered = true;
if (coverage) {
  const c8 = createRequire(import.meta.url).resolve('c8/bin/c8.js');
  // Without Redis or PostgreSQL some of the cluster's tests are skipped, so its code cannot be held to the thresholds.
  const untested = hasRedis && hasPostgres ? [] : ['dist/lib/bullmq.js'];
  const excluded = untested.map((pattern) => `--exclude=${pattern}`);
  const report = spawnSync(process.execPath, [c8, 'report', '--check-coverage', ...excluded], {
    cwd: root,
    stdio: 'inherit',
  });
  covered = report.status === 0;
}
console.log(
  `${totals.passed} passed, ${totals.failed} failed${totals.skipped ? `, ${totals.skipped} skipped` : ''}`,
);
if (filters.length === 0) console.log('`npm run test:long` runs the tests of scale, outages and the guide.');
process.exitCode = covered && totals.failed === 0 && totals.passed > 0 ? 0 : 1;

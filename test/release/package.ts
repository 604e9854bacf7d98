// Installs the packed package into an empty project outside the checkout, and uses it as a user would.
// With --git, installs the last commit from a git URL instead.
import assert from 'node:assert/strict';
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { codeBlocks } from './markdown.js';

const root = process.cwd();
const project = mkdtempSync(join(tmpdir(), 'lw-install-'));
process.on('exit', () => rmSync(project, { recursive: true, force: true }));

// Without npm's own variables, which would point a nested npm back at this checkout.
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_(config_local|package|lifecycle)/.test(name)),
);
const run = (command, args, cwd = project) => {
  try {
    return execFileSync(command, args, { cwd, env, encoding: 'utf8', timeout: 300_000 });
  } catch (error) {
    console.error(error.stdout);
    throw error;
  }
};
const tool = (name, ...args) => run(join(root, 'node_modules/.bin', name), args);
const node = (...args) => run(process.execPath, args);
const write = (name, text) => writeFileSync(join(project, name), text);
const step = (name, check) => (check(), console.log(`ok   ${name}`));

let source = `git+${pathToFileURL(root)}`;
if (!process.argv.includes('--git')) {
  source = join(project, run('npm', ['pack', '--silent', '--pack-destination', project], root).trim());
  step('publint', () => tool('publint', 'run', source, '--strict'));
  step('arethetypeswrong', () => tool('attw', source, '--profile', 'esm-only', '--no-definitely-typed'));
}
write('package.json', '{ "private": true }');
step('install', () => run('npm', ['install', '--prefer-offline', source, '@types/node@20']));

step("the README's example", () => {
  write('example.mjs', codeBlocks('README.md', 'js')[0].code);
  assert.equal(node('example.mjs'), codeBlocks('README.md', 'text')[0].code);
});
step('import and require give the same classes', () => {
  write(
    'both.cjs',
    `const required = [require('loopwire').Loop, require('loopwire/loops').Loop];
     import('loopwire').then(({ Loop }) => console.log(...required.map((type) => type === Loop), typeof require('loopwire/testing').VirtualClock));`,
  );
  assert.equal(node('both.cjs'), 'true true function\n');
});
step('the command', () => {
  const slots = run(join(project, 'node_modules/.bin/loopwire'), [
    'next',
    '0 9 * * *',
    '--zone',
    'UTC',
    '--after',
    '2030-01-01T00:00:00Z',
    '--json',
  ]);
  assert.match(slots, /2030-01-01T09:00/);
});
step('loopwire/bullmq says what to install', () => {
  const script = `const { bullmqCluster } = await import('loopwire/bullmq'); bullmqCluster({ connection: { path: 'absent.sock' } });`;
  const { status, stderr } = spawnSync(process.execPath, ['--input-type=module', '-e', script], {
    cwd: project,
    encoding: 'utf8',
  });
  assert.deepEqual([status, /npm install bullmq ioredis/.test(stderr)], [1, true]);
});

const uses = `
  import { IpcPeer, type Run } from 'loopwire';
  import { PeriodicLoop } from 'loopwire/loops';
  import { VirtualClock } from 'loopwire/testing';
  const year = (run: Run): number => run.scheduledAt.year;
  new PeriodicLoop((_, run) => year(run), 'typed', '1s', { clock: new VirtualClock() });
  // @ts-expect-error
  new IpcPeer({ timeout: true });`;
for (const [file, module, resolution] of [
  ['esm.mts', 'nodenext', 'nodenext'],
  ['cjs.cts', 'nodenext', 'nodenext'],
  ['bundled.ts', 'preserve', 'bundler'],
]) {
  write(file, uses);
  step(`types of ${file} under ${resolution}`, () =>
    tool(
      'tsc',
      file,
      '--noEmit',
      '--strict',
      '--types',
      'node',
      '--target',
      'es2022',
      '--module',
      module,
      '--moduleResolution',
      resolution,
    ),
  );
}
write(
  'browser.ts',
  `import { PeriodicLoop } from 'loopwire/loops';\nnew PeriodicLoop(() => {}, 'typed', '1s');`,
);
step("types of loopwire/loops without Node's", () =>
  tool('tsc', 'browser.ts', '--noEmit', '--strict', '--target', 'es2022', '--module', 'preserve'),
);

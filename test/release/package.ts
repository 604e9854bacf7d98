// Installs the packed package into projects outside the checkout, and uses it with each toolchain as a user would.
// With --git, installs the last commit from a git URL instead. With --runtimes, also tries Bun, Deno and Yarn.
import assert from 'node:assert/strict';
import { cpSync, existsSync, mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { runInNewContext } from 'node:vm';
import { codeBlocks } from './markdown.js';
import { createProject, root, step } from './project.js';

const manifest = JSON.parse(readFileSync('package.json', 'utf8'));
const SERVICE_PRINTS = '9\n16\n';
const TYPED = `
  import { filter } from 'rxjs/operators';
  import { IpcPeer, type Run } from 'loopwire';
  import { bullmqCluster } from 'loopwire/bullmq';
  import { PeriodicLoop } from 'loopwire/loops';
  import { enableTelemetry } from 'loopwire/otel';
  import { VirtualClock } from 'loopwire/testing';
  import * as worker from 'loopwire/worker';
  export const same: typeof IpcPeer = worker.IpcPeer;
  const year = (run: Run): number => run.scheduledAt.year;
  const loop = new PeriodicLoop((_, run) => year(run), 'typed', '1s', { clock: new VirtualClock() });
  loop.events$.pipe(filter((event) => event.type === 'error'));
  export const unused = [bullmqCluster, enableTelemetry];
  // @ts-expect-error
  export const wrong = () => new IpcPeer({ timeout: true });`;
/** TypeScript 7 explains only the last overload, which must blame the field and not the request's name. */
const WRONG_FIELD = `import type { IpcSession } from 'loopwire';
declare const session: IpcSession<{ resize(job: { width: number }): void }>;
await session.request('resize', { widht: 1 });`;
const STRICT = ['--noEmit', '--strict', '--target', 'es2022'];

/** Runs the README's two files until they have printed what it shows, and then presses Ctrl-C. */
function runReadme(project, ...command) {
  const [app, worker] = codeBlocks('README.md', 'js');
  const [before, after] = codeBlocks('README.md', 'text')[0].code.split('^C');
  project.write('app.mjs', app.code);
  project.write('worker.mjs', worker.code);
  const printed = project.node('interrupt.mjs', before, ...command, 'app.mjs');
  assert.ok(printed.startsWith(before) && printed.endsWith(after), printed);
}

function pack(project) {
  if (process.argv.includes('--git')) return `git+${pathToFileURL(root)}`;
  const name = project.run('npm', ['pack', '--silent', '--pack-destination', project.folder], root).trim();
  const tarball = join(project.folder, name);
  step('publint', () => project.tool('publint', 'run', tarball, '--strict'));
  step('arethetypeswrong', () => project.tool('attw', tarball, '--no-definitely-typed'));
  return tarball;
}

function checkNode(project) {
  const { node, bin, tool } = project;
  step("the README's example", () => runReadme(project, process.execPath));
  step('a stored cron loop and a pool', () => assert.equal(node('service.mjs'), SERVICE_PRINTS));
  step('import and require give the same classes', () => assert.equal(node('both.cjs'), '[] true\n'));
  step("luxon's and RxJS's classes are the project's own, also under tsx", () => {
    assert.equal(node('classes.mjs'), 'true true\n');
    assert.equal(tool('tsx', 'classes.mjs'), 'true true\n');
  });
  step('the command', () => {
    const slots = bin(
      'loopwire',
      'next',
      '0 9 * * *',
      '--zone',
      'UTC',
      '--after',
      '2030-01-01T00:00',
      '--json',
    );
    assert.match(slots, /2030-01-01T09:00/);
  });
}

function checkTypes({ write, tool }) {
  for (const [file, module] of [
    ['esm.mts', 'nodenext'],
    ['cjs.cts', 'nodenext'],
    ['bundled.ts', 'preserve'],
    ['cjs.cts', 'node16'],
    ['old.ts', 'commonjs'],
  ]) {
    write(file, TYPED);
    step(`types of ${file} under ${module}`, () =>
      tool('tsc', file, ...STRICT, '--types', 'node', '--module', module),
    );
  }
  write(
    'browser.ts',
    `import { PeriodicLoop } from 'loopwire/loops';\nnew PeriodicLoop(() => {}, 'typed', '1s');`,
  );
  step("types of loopwire/loops without Node's", () =>
    tool('tsc', 'browser.ts', ...STRICT, '--module', 'preserve'),
  );
}

/** Each bundle runs in a folder with no node_modules above it. `cluster` is what entries.mjs prints of it. */
function checkBundles(project, cluster) {
  const away = createProject();
  for (const [format, extension] of [
    ['esm', 'mjs'],
    ['cjs', 'cjs'],
  ]) {
    step(`every entry in an esbuild bundle, as ${format} (cluster: ${cluster})`, () => {
      const options = ['--platform=node', `--format=${format}`, `--out-extension:.js=.${extension}`];
      const programs = ['entries.mjs', 'classes.mjs', 'service.mjs'];
      project.tool('esbuild', ...programs, '--bundle', ...options, `--outdir=${away.folder}/out`);
      assert.equal(away.node(`out/entries.${extension}`), `true\n${cluster}\n`);
      assert.equal(away.node(`out/classes.${extension}`), 'true true\n');
      assert.equal(away.node(`out/service.${extension}`), SERVICE_PRINTS);
    });
  }
}

/** As on Vercel: only the files that the programs are seen to need go to a folder with no node_modules above it. */
function checkTracedDeployment(project) {
  step('a deployment traced by @vercel/nft', () => {
    const [tracer, away] = [createProject(), createProject()];
    tracer.install('--ignore-scripts', '@vercel/nft@1');
    const programs = ['entries.mjs', 'classes.mjs', 'service.mjs', 'both.cjs'];
    const files = JSON.parse(tracer.node('trace.mjs', project.folder, ...programs));
    for (const file of files) cpSync(join(project.folder, file), join(away.folder, file));
    assert.equal(away.node('entries.mjs'), 'true\nmade\n');
    assert.equal(away.node('classes.mjs'), 'true true\n');
    assert.equal(away.node('service.mjs'), SERVICE_PRINTS);
    assert.equal(away.node('both.cjs'), '[] true\n');
  });
}

function checkBrowserBundle({ tool, folder }) {
  step('loopwire/loops in a bundle for browsers', () => {
    tool('esbuild', 'browser.mjs', '--bundle', '--platform=browser', '--outfile=browser.bundle.js');
    const printed = [];
    const globals = {
      console: { log: (...values) => printed.push(...values) },
      performance,
      setTimeout,
      clearTimeout,
    };
    runInNewContext(readFileSync(join(folder, 'browser.bundle.js'), 'utf8'), globals);
    assert.deepEqual(printed, [true, true]);
  });
}

/** A project that had old versions of everything before it installed loopwire. */
function checkOldProject(source) {
  const project = createProject();
  const { install, node, bin, write, folder } = project;
  const lowest = Object.entries<string>(manifest.dependencies).map(
    ([name, range]) => name + range.replace('^', '@'),
  );
  step(`install beside bullmq 5, ioredis 4, ${lowest.join(', ')}`, () => {
    const tools = ['typescript@5', '@types/node@20', 'jest@30', 'ts-jest@29', '@types/jest@30'];
    install('--ignore-scripts', ...lowest, 'bullmq@5', 'ioredis@4', '@opentelemetry/api@1', ...tools);
    install(source);
    assert.ok(!existsSync(join(folder, 'node_modules/loopwire/node_modules')), 'npm installed a second copy');
  });
  checkNode(project);
  step('an old BullMQ is refused when it is used', () =>
    assert.equal(node('entries.mjs'), 'true\nERR_PACKAGE_VERSION\n'),
  );
  write('old.ts', TYPED);
  step('types under TypeScript 5 and commonjs', () =>
    bin('tsc', 'old.ts', ...STRICT, '--types', 'node', '--module', 'commonjs'),
  );
  step('Jest with no configuration', () => bin('jest', 'jest.test.js'));
  step('ts-jest with no configuration', () => {
    mkdirSync(join(folder, 'typed'));
    write('typed/loop.test.ts', `${TYPED}\ntest('it loads', () => expect(loop.name).toBe('typed'));`);
    bin('jest', '--preset', 'ts-jest', 'typed');
  });
  // It checks parts of the declarations that earlier versions pass over.
  step('types under TypeScript 7', () => {
    install('typescript@7', 'rxjs@7');
    write('new.mts', TYPED);
    const compile = (file) => bin('tsc', file, ...STRICT, '--types', 'node', '--module', 'nodenext');
    compile('new.mts');
    write('wrong.mts', WRONG_FIELD);
    assert.throws(() => compile('wrong.mts'), /'widht' does not exist/);
  });
}

function checkRuntimes(project) {
  step('install Bun and Deno', () => project.install('bun', 'deno'));
  for (const [name, ...args] of [['bun'], ['deno', 'run', '-A']]) {
    const run = (file) => project.bin(name, ...args, file);
    step(`${name} ${project.bin(name, '--version').match(/[\d.]+/)[0]}`, () => {
      runReadme(project, `node_modules/.bin/${name}`, ...args);
      assert.equal(run('service.mjs'), SERVICE_PRINTS);
      assert.equal(run('classes.mjs'), 'true true\n');
      assert.equal(run('both.cjs'), '[] true\n');
    });
  }
}

function checkPlugAndPlay(source) {
  step("a stored cron loop and a pool under Yarn's Plug'n'Play", () => {
    const [tools, project] = [createProject(), createProject()];
    tools.install('@yarnpkg/cli-dist@4');
    const yarn = (...args) => project.run(join(tools.folder, 'node_modules/.bin/yarn'), args);
    const npmRegistryServer = project.run('npm', ['config', 'get', 'registry']).trim();
    project.write('.yarnrc.yml', JSON.stringify({ npmRegistryServer, enableTelemetry: false }));
    yarn('add', `loopwire@${source}`);
    assert.equal(yarn('node', 'service.mjs'), SERVICE_PRINTS);
  });
}

const project = createProject();
const source = pack(project);
step('install', () => project.install(source, '@types/node@20', '@opentelemetry/api@1'));
checkNode(project);
step('loopwire/bullmq says what to install', () => {
  const script = `const { bullmqCluster } = await import('loopwire/bullmq'); bullmqCluster({ connection: { path: 'absent.sock' } });`;
  assert.throws(() => project.node('--input-type=module', '-e', script), /npm install bullmq ioredis/);
});
checkTypes(project);
checkBrowserBundle(project);
checkBundles(project, 'ERR_MISSING_PACKAGE');
if (process.argv.includes('--runtimes')) {
  checkRuntimes(project);
  checkPlugAndPlay(source);
}
step('install BullMQ', () =>
  project.install(
    '--ignore-scripts',
    ...['bullmq', 'ioredis'].map((name) => `${name}@${manifest.devDependencies[name]}`),
  ),
);
checkBundles(project, 'made');
checkTracedDeployment(project);
checkOldProject(source);

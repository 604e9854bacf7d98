// Runs the samples of the manual as its pages have them, in a project with loopwire installed.
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { transformSync } from 'esbuild';
import { assert, root, tempDir } from '../support/harness.js';
import { runNode } from '../support/processes.js';

/** The samples under the heading, of any level, that begins with `title`. */
export function samples(page, title) {
  const sections = readFileSync(join(root, 'docs', page), 'utf8').split(/^##+ /m);
  const section = sections.find((section) => section.startsWith(title)) ?? '';
  const blocks = [...section.matchAll(/^```[jt]s\n([^]*?)^```$/gm)].map((match) => match[1]);
  assert.ok(blocks.length > 0, `${page} has no sample under "${title}"`);
  return blocks;
}

/** The file that a sample names in its first line, as in `// worker.mjs`. */
const fileOf = (code) => /^\/\/ (\S+)\n/.exec(code)?.[1] ?? 'main.mjs';

// The pages name fixed ports. This gives each server a free one instead, and prints which.
const FREE_PORTS = `import { Server } from 'node:net';
const { listen } = Server.prototype;
Server.prototype.listen = function (options, ...rest) {
  if (!options.port) return listen.call(this, options, ...rest);
  this.once('listening', () => console.log('port', options.port, 'is', this.address().port));
  return listen.call(this, { ...options, port: 0 }, ...rest);
};`;

/** A project with each sample saved as it is. It can import loopwire and our dev dependencies. */
export function project(blocks) {
  const folder = tempDir();
  const cwd = join(folder, 'app');
  const write = (name, content) => writeFileSync(join(cwd, name), content);
  mkdirSync(join(cwd, 'node_modules'), { recursive: true });
  symlinkSync(root, join(cwd, 'node_modules/loopwire'));
  symlinkSync(join(root, 'node_modules'), join(folder, 'node_modules'));
  write('package.json', '{ "type": "module" }');
  write('free-ports.js', FREE_PORTS);
  for (const code of blocks) write(fileOf(code), code);
  return {
    cwd,
    write,
    read: (name) => readFileSync(join(cwd, name), 'utf8'),
    start: (args = ['--import', './free-ports.js', 'main.mjs'], options = {}) =>
      runNode(args, { cwd, ...options }),
  };
}

/**
 * A project with the samples of one recipe, compiled to JavaScript. `declared` is code for what they leave to the
 * reader with `declare`, and goes at the top of `main.mjs`.
 */
export function recipe(title, declared = '', page = 'recipes.md') {
  return project(
    samples(page, title).map((code) => {
      const file = fileOf(code).replace(/\.ts$/, '.js');
      return `// ${file}\n${file === 'main.mjs' ? declared : ''}\n${transformSync(code, { loader: 'ts' }).code}`;
    }),
  );
}

/** Where the server listens to which the sample gave `port`. */
export async function urlOf(run, port) {
  return `http://127.0.0.1:${(await run.printed(new RegExp(`port ${port} is (\\d+)\n`)))[1]}`;
}

export function request(url, method = 'GET') {
  return new Promise((resolve, reject) => {
    get(url, { method, agent: false }, (response) => {
      text(response).then((body) => resolve({ status: response.statusCode, body }), reject);
    }).on('error', reject);
  });
}

/** Sends SIGTERM, and expects a clean exit. */
export async function terminate(run) {
  run.child.kill('SIGTERM');
  assert.equal(await run.ended, 0, run.stderr);
}

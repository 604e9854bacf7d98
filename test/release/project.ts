// An empty project outside the checkout, in which the packed package is used as a user would.
import { execFileSync } from 'node:child_process';
import { cpSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export const root = process.cwd();

// Without npm's own variables, which would point a nested npm back at this checkout.
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_(config_local|package|lifecycle)/.test(name)),
);

/** Makes a project that holds the files of test/release/programs, and is removed when this process exits. */
export function createProject() {
  const folder = mkdtempSync(join(tmpdir(), 'lw-install-'));
  process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
  const write = (name, text) => writeFileSync(join(folder, name), text);
  const run = (command, args, cwd = folder) => {
    try {
      return execFileSync(command, args, { cwd, env, encoding: 'utf8', stdio: 'pipe', timeout: 300_000 });
    } catch (error) {
      throw new Error(`${error.message}\n${error.stdout}`, { cause: error });
    }
  };
  cpSync(join(root, 'test/release/programs'), folder, { recursive: true });
  write('package.json', '{ "private": true }');
  return {
    folder,
    write,
    run,
    node: (...args) => run(process.execPath, args),
    install: (...args) => run('npm', ['install', '--prefer-offline', '--no-audit', '--save-exact', ...args]),
    /** Runs a command that is installed in this project. */
    bin: (name, ...args) => run(join(folder, 'node_modules/.bin', name), args),
    /** Runs one of the checkout's tools in this project. */
    tool: (name, ...args) => run(join(root, 'node_modules/.bin', name), args),
  };
}

export function step(name, check) {
  const began = performance.now();
  check();
  console.log(`ok   ${name} (${((performance.now() - began) / 1000).toFixed(1)} s)`);
}

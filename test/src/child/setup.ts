import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import * as loopwire from 'loopwire';
import { defer, root, tempDir, until } from '../../support/harness.js';

const LIBRARY = pathToFileURL(join(root, 'dist/lib/index.js'));

/** Writes a program that has all of loopwire's names, and `spin(ms)`. Gives its URL. */
export function program(source, name = 'job.mjs') {
  const file = join(tempDir(), name);
  const head = `import { ${Object.keys(loopwire).join(', ')} } from '${LIBRARY}';
    const spin = (ms = Infinity) => { for (const end = Date.now() + ms; Date.now() < end; ); };`;
  writeFileSync(file, `${head}\n${source}`);
  return pathToFileURL(file);
}

/** The file of a program that only runs a ChildLoop for this URL. */
export const parentOf = (url) =>
  program(`await runUntilShutdown(new ChildLoop(new URL('${url}')));`, 'main.mjs').pathname;

/** Gives the growing list of the errors that a loop and its members survive, which are then not printed. */
export function errorsOf(loop) {
  const errors = [];
  loop.events$.subscribe((event) => event.type === 'error' && errors.push(event.error));
  return errors;
}

/** Starts a loop, which is stopped when the test ends. */
export function started(loop) {
  loop.start();
  defer(() => loop.stop());
  return loop;
}

/** A started ChildLoop for this source. */
export const childOf = (source, options = {}) => started(new loopwire.ChildLoop(program(source), options));

/** A started group named `app` that restarts a ChildLoop for this source at once. */
export function supervised(source, options = {}) {
  const child = new loopwire.ChildLoop(program(source), options);
  const app = new loopwire.LoopGroup([child], { name: 'app', restart: { backoff: 1, max: 100 } });
  return { child, errors: errorsOf(app), app: started(app) };
}

/** Kills a child's process, and resolves when its successor is ready. */
export async function killAndAwaitRestart(child) {
  const { pid } = child;
  process.kill(pid, 'SIGKILL');
  await until(() => child.pid !== undefined && child.pid !== pid && child.status().ready);
}

import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, symlinkSync } from 'node:fs';
import { fileURLToPath, pathToFileURL } from 'node:url';

const ROOT = fileURLToPath(new URL('../../../', import.meta.url));
/** The commit of version 0.1.0. */
const RELEASED = '831f164';
const workerFile = (name) => new URL(`start-up-${name}.js`, import.meta.url);

/** Builds the released commit from git history, once. Returns its folder. */
function buildReleased() {
  const folder = `${ROOT}dist/released-${RELEASED}`;
  if (existsSync(`${folder}/dist/lib/index.js`)) return folder;
  mkdirSync(folder, { recursive: true });
  const archive = execFileSync('git', ['archive', RELEASED], { cwd: ROOT, maxBuffer: 2 ** 28 });
  execFileSync('tar', ['-x'], { cwd: folder, input: archive });
  if (!existsSync(`${folder}/node_modules`)) symlinkSync(`${ROOT}node_modules`, `${folder}/node_modules`);
  execFileSync('npm', ['run', 'build'], { cwd: folder });
  return folder;
}

/** The time of `import 'loopwire'`, in a process that has loaded nothing else. */
export function importTime(name) {
  const folder = name === 'released' ? buildReleased() : ROOT;
  const entry = pathToFileURL(`${folder}/dist/lib/index.js`).href;
  return { ms: Number(execFileSync(process.execPath, [fileURLToPath(workerFile('import')), entry])) };
}

/** Each gives a function that makes a pool of two and resolves with its first reply. */
const pools = {
  async loopwire() {
    const { WorkerPool } = await import('loopwire');
    return (value) => {
      const pool = new WorkerPool(process.execPath, [fileURLToPath(workerFile('loopwire'))], { size: 2 });
      pool.start();
      return pool.request('echo', value);
    };
  },
  async tinypool() {
    const { Tinypool } = await import('tinypool');
    const options = {
      filename: workerFile('tinypool').href,
      runtime: 'child_process',
      minThreads: 2,
      maxThreads: 2,
    };
    return (value) => new Tinypool({ ...options, execArgv: [] }).run(value);
  },
};

/** From creating a pool of two to its first reply, once the parent has loaded its library. */
export async function firstReply(name) {
  // Reading extra certificates would add the same 60 ms to every child, and hide the difference.
  delete process.env.NODE_EXTRA_CA_CERTS;
  const first = await pools[name]();
  const began = performance.now();
  if ((await first(7)) !== 7) throw new Error(`${name} gave a wrong reply`);
  return { ms: performance.now() - began };
}

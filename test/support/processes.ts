import { spawn } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { defer } from './harness.js';

/** The path of a compiled program in the `fixtures` folder beside a test. */
export const fixture = (testUrl, name) => fileURLToPath(new URL(`fixtures/${name}.js`, testUrl));

/** Whether a process runs. One that has died and waits to be reaped does not. */
export function isAlive(pid) {
  try {
    process.kill(pid, 0);
    return process.platform !== 'linux' || !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}

/** Runs Node in a process group of its own, which is killed if it outlives the test. */
export function runNode(args, options = {}) {
  // tsx rewrites the files that it loads, so its coverage would be counted against the wrong lines.
  const env = args.includes('tsx') ? { ...process.env, NODE_V8_COVERAGE: '' } : undefined;
  const child = spawn(process.execPath, args, { detached: true, env, ...options });
  const waiters = new Set<() => void>();
  const run = {
    child,
    stdout: '',
    stderr: '',
    isOver: false,
    /** Resolves with the exit code or signal, once the output has ended. */
    ended: new Promise((resolve) => child.on('close', (code, signal) => resolve(signal ?? code))),
    /** Resolves with the match once stdout has one. */
    printed: (pattern) =>
      new Promise<RegExpMatchArray>((resolve, reject) => {
        const look = () => {
          const match = run.stdout.match(pattern);
          if (match) resolve(match);
          else if (run.isOver)
            reject(new Error(`It ended without printing ${pattern}:\n${run.stdout}${run.stderr}`));
        };
        waiters.add(look);
        look();
      }),
    /** Signals the whole group, as a terminal does. */
    signalGroup: (signal) => process.kill(-child.pid, signal),
  };
  const changed = () => waiters.forEach((look) => look());
  child.stdout?.setEncoding('utf8').on('data', (text) => ((run.stdout += text), changed()));
  child.stderr?.setEncoding('utf8').on('data', (text) => (run.stderr += text));
  child.on('close', () => ((run.isOver = true), changed()));
  defer(() => (child.exitCode ?? child.signalCode ?? run.signalGroup('SIGKILL'), run.ended));
  return run;
}

// What it costs to move a tree into a ChildLoop.
import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { ChildLoop, whenReady } from 'loopwire';
import { percentile } from './statistics.js';

const PROGRAM = new URL('child-loop-program.js', import.meta.url);

/** The CPU time of a tick, with that of the parent if there is one. The same file runs alone or as a child. */
export async function tick(where, { count, interval, timeout = null }) {
  const args = [JSON.stringify({ count, interval, timeout, isChild: where !== 'in the process' })];
  if (where === 'in the process') {
    const { us, ticks } = JSON.parse(
      execFileSync(process.execPath, [fileURLToPath(PROGRAM), ...args], { encoding: 'utf8' }),
    );
    return { us: us / ticks };
  }
  const child = new ChildLoop(PROGRAM, { args });
  let [before, result] = [undefined, undefined];
  child.onMessage('begin', () => (before = process.cpuUsage()));
  child.onMessage('end', ({ us, ticks }) => {
    const { user, system } = process.cpuUsage(before);
    result = { us: (us + user + system) / ticks };
  });
  child.start();
  await child.join();
  return result;
}

/** The time from `hold()` until the idle child says that it is held, and that of a request to the same child. */
export async function hold() {
  const child = new ChildLoop(PROGRAM, { args: [JSON.stringify({ count: 0, isChild: true })] });
  let onState;
  child.onMessage('state', () => onState?.());
  child.start();
  await whenReady(child);
  const change = (act) => new Promise((resolve) => ((onState = resolve), act()));
  const timed = async (work) => {
    const began = performance.now();
    await work();
    return (performance.now() - began) * 1000;
  };
  const [holds, requests] = [[], []];
  await child.request('echo');
  for (let round = 0; round < 2000; round++) {
    holds.push(await timed(() => change(() => child.hold())));
    await change(() => child.resume());
    requests.push(await timed(() => child.request('echo')));
  }
  await child.stop();
  return { hold: percentile(holds, 50), request: percentile(requests, 50) };
}

// The tree that child-loops.ts measures. With no loops it is idle, and tells its parent each change of its state.
import { delay, IpcPeer, LoopSet, PeriodicLoop, runUntilShutdown } from 'loopwire';

const { count, interval, timeout, isChild } = JSON.parse(process.argv[2]);
const parent = isChild ? new IpcPeer().createStdioSession() : undefined;
const set = new LoopSet();
let ticks = 0;
for (let index = 0; index < count; index++)
  set.add(new PeriodicLoop(() => void ticks++, `job-${index}`, interval, { timeout }));
const ended = runUntilShutdown(set);

if (count === 0) {
  parent.onRequest('echo', () => {});
  set.state$.subscribe((state) => void parent.notify('state', state));
} else {
  await delay('2s');
  void parent?.notify('begin');
  const [ticksBefore, cpuBefore] = [ticks, process.cpuUsage()];
  await delay('5s');
  const { user, system } = process.cpuUsage(cpuBefore);
  const result = { us: user + system, ticks: ticks - ticksBefore };
  if (parent) await parent.notify('end', result);
  else console.log(JSON.stringify(result));
  await set.stop();
}
await ended;

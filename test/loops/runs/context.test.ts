import { AsyncLocalStorage } from 'node:async_hooks';
import { GenericLoop, LoopSet, PeriodicLoop, ResumableSignalLoop, delay, performRun } from 'loopwire';
import { NEVER, finalize } from 'rxjs';
import { assert, suite } from '../../support/harness.js';
import { collect, loopOf, raise, started, virtualClock } from '../support.js';

const test = suite('the asynchronous context of runs');
const storage = new AsyncLocalStorage();

test("whatever wakes a run, a hook or a clean-up, it has the context of the loop's start", async () => {
  const [clock, seen] = [virtualClock(), new Map()];
  const look = (what) => void seen.set(what, storage.getStore());
  class Job extends PeriodicLoop {
    exitedLoop = () => look('exit');
  }
  const callback = (_, run) => {
    look(`run ${run.count}.${run.attempt}`);
    if (run.payload === 'fail') raise(new Error('down'));
    run.cancellation.subscribe(() => look(`cancel ${run.count}.${run.attempt}`));
    return run.payload === 'hang' ? NEVER.pipe(finalize(() => look(`clean-up ${run.attempt}`))) : undefined;
  };
  const options = { clock, timeout: '10s', retry: { attempts: 2 }, onError: () => look('onError') };
  const job = new Job(callback, 'job', '1h', options);
  collect(job.events$);
  storage.run('start', () => started(job));
  job.cancellation.subscribe(() => look('cancellation'));
  await storage.run('caller', async () => {
    await clock.advance('1h');
    await job.runNow();
    await job.resume();
    job.reschedule('1m');
    job.signal('fail');
    job.signal('hang');
    await clock.advance('15s');
    await Promise.all([job.stop(), clock.advance('5s')]);
  });
  assert.equal(seen.size, 15);
  assert.deepEqual(
    [...seen].filter(([, store]) => store !== 'start'),
    [],
  );
});

test('loops that share turns, timers and places never see each other, and a new start has a new context', async () => {
  const foreign = [];
  const set = started(new LoopSet({ runsAtOnce: 1 }));
  const callback = ({ name }, { count }) => {
    if (storage.getStore() !== name) foreign.push(name);
    if (count === 1500) return GenericLoop.STOP;
    return count % 100 === 0 ? 1 : 0;
  };
  const loops = ['a', 'b', 'c'].map((name) =>
    storage.run(name, () => set.add(new GenericLoop(callback, name))),
  );
  await Promise.all(loops.map((loop) => loop.join()));
  assert.deepEqual([foreign, loops[2].status().runs], [[], 1500]);
  storage.run('other', () => loops[0].start());
  await loops[0].stop();
  assert.deepEqual(foreign, ['a']);
});

test("a body and the runs that it performs have its start's context", async () => {
  const seen = [];
  const look = () => void seen.push(storage.getStore());
  const body = async (self) => {
    for (;;) await self.waitSignal(self.pause()).then(look);
  };
  const loop = storage.run('start', () => started(loopOf(ResumableSignalLoop, body)));
  await storage.run('caller', async () => {
    loop.signal(1);
    await delay(0);
    await loop.resume();
    await performRun(loop, look);
  });
  assert.deepEqual(seen, ['start', 'start', 'start']);
});

test.run();

import {
  CronLoop,
  delay,
  GenericLoop,
  Loop,
  LoopGroup,
  PeriodicLoop,
  ResumableLoop,
  ResumableSignalLoop,
  SignalLoop,
} from 'loopwire';
import { suite } from '../support/harness.js';
import { checkModel } from './model-world.js';
import { loopOf, memoryStore } from './support.js';

const test = suite('model');

/** A loop whose body does a round and then `wait(loop)`, until that gives `true`. */
const withBody = (Base, wait) => (world) => {
  const body = async (self) => {
    let signal;
    do await probe.round(self.cancellation, signal);
    while ((signal = await wait(self, world.clock)) !== true);
  };
  const loop = loopOf(Base, body, { name: Base.name, clock: world.clock });
  const probe = world.probe(loop, { wakes: 'resume' in loop, takesSignals: 'signal' in loop });
  return loop;
};

/** A loop from `make(callback, options)`, whose runs are the rounds. */
const withCallback = (make) => (world) => {
  const callback = (_, run) => probe.round(run.cancellation, run.payload, run.attempt);
  const loop = make(callback, { clock: world.clock });
  const probe = world.probe(loop, { wakes: !(loop instanceof CronLoop), takesSignals: true });
  return loop;
};

const tough = () => ({
  timeout: 40,
  retry: { attempts: 2, backoff: 10 },
  onError() {},
  store: memoryStore(),
});
const periodic = (options) =>
  withCallback((run, base) => new PeriodicLoop(run, 'PeriodicLoop', '1s', { ...base, ...options?.() }));
const cron = (options) =>
  withCallback((run, base) => new CronLoop(run, 'CronLoop', '* * * * * *', { ...base, ...options?.() }));
const generic = withCallback((run, base) => {
  return new GenericLoop((...args) => run(...args)?.then(() => '1s'), 'GenericLoop', base);
});
const plain = withBody(Loop, (self, clock) => delay('1s', { clock, signal: self.cancellation }));
const resumable = withBody(ResumableLoop, (self) => self.pause('1s'));
const signalled = withBody(SignalLoop, (self) => self.waitSignal());
const both = withBody(ResumableSignalLoop, (self) => self.waitSignal(self.pause('1s')));

const group =
  (restart, ...members) =>
  (world) => {
    const loops = members.map((create) => create(world));
    return world.probe(new LoopGroup(loops, { clock: world.clock, restart })).loop;
  };

const subjects = {
  Loop: { create: plain },
  ResumableLoop: { create: resumable },
  SignalLoop: { create: signalled },
  ResumableSignalLoop: { create: both },
  GenericLoop: { create: generic },
  PeriodicLoop: { create: periodic() },
  'PeriodicLoop at a fixed rate, with every option': {
    create: periodic(() => ({ ...tough(), fixedRate: true })),
  },
  CronLoop: { create: cron() },
  'CronLoop with every option': { create: cron(() => ({ ...tough(), missed: 'all', jitter: 100 })) },
  LoopGroup: { create: group(false, plain, both, periodic(), cron()) },
  'LoopGroup with restarts': { create: group({ max: 2 }, resumable, signalled, generic, periodic(tough)) },
  'nested LoopGroups': { create: group(true, both, group(false, periodic(), generic)) },
};

for (const [name, subject] of Object.entries(subjects)) {
  test(`${name} keeps its promises in any order of calls`, () => checkModel(subject));
}

test.run();

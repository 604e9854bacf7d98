import {
  CronLoop,
  delay,
  GenericLoop,
  Loop,
  LoopGroup,
  LoopSet,
  PeriodicLoop,
  ResourceLoop,
  ResumableLoop,
  ResumableSignalLoop,
  SignalLoop,
  whenReady,
} from 'loopwire';
import { suite } from '../support/harness.js';
import { checkModel } from './model-world.js';
import { loopOf, memoryStore, track } from './support.js';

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
    world.keepsSignals ||= restart !== false;
    return world.probe(new LoopGroup(loops, { clock: world.clock, restart })).loop;
  };

/** A resource whose opens and closes are the rounds. Its probe can report a loss. */
const resource = (world) => {
  let open = 0;
  let isWatched = false;
  const fails = [];
  const loop = new ResourceLoop(async (cancellation) => (await probe.round(cancellation), ++open), {
    clock: world.clock,
    watch(_, fail) {
      isWatched = true;
      fails.push(fail);
      if (probe.isLostAtOnce) probe.lose();
    },
    close(value, cancellation) {
      if (value !== open--) world.faults.push('a resource was closed twice, or opened before its close');
      isWatched = false;
      probe.onClose?.();
      return probe.round(cancellation);
    },
  });
  const probe = world.probe(loop);
  // Only the first call for an open value counts. The world refuses an error that it does not expect.
  probe.lose = () => {
    const error = isWatched && world.newError();
    isWatched = probe.isLostAtOnce = false;
    if (error) fails.at(-1)(error);
    for (const fail of [...fails]) fail(new Error('told again'));
  };
  world.checks.push((isEnd) => isEnd && open > 0 && world.faults.push('a resource was left open'));
  return loop;
};

/** A group that restarts dependents. What commands have stopped, started or moved is excused. */
const withDependents =
  (...members) =>
  (world) => {
    const loop = group({ dependents: true, max: 4, backoff: 40, maxBackoff: 40 }, ...members)(world);
    const probeOf = (member) => world.probes.find((probe) => probe.loop === member);
    const isLeftAlone = (probe) => !probe.isDisturbed && !probe.lastStart.isByCommand;
    const dependentsOf = (probe) => {
      if (!probe.owner || !isLeftAlone(probe)) return [];
      if (probe.owner.loop !== loop) return dependentsOf(probe.owner);
      return loop.loops
        .slice(loop.loops.indexOf(probe.loop) + 1)
        .map(probeOf)
        .filter(isLeftAlone);
    };
    const resources = world.probes.filter((probe) => probe.lose);
    for (const probe of resources) {
      probe.onClose = () => {
        for (const user of dependentsOf(probe))
          if (user.loop.isRunning()) world.faults.push(`a resource closed under ${user.loop}`);
      };
    }
    let changedAt = 0;
    loop.events$.subscribe(({ state }) => {
      if (['stopping', 'stopped', 'failed'].includes(state)) changedAt = world.clock.monotonic();
    });
    world.checks.push(() => {
      if (!probeOf(loop).isAlive || world.clock.monotonic() - changedAt < 380) return;
      for (const probe of loop.loops.map(probeOf))
        if (!probe.isDisturbed && !probe.isAlive) world.faults.push(`${probe.loop} did not come back`);
      for (const probe of resources.filter(({ isAlive }) => isAlive)) {
        const stale = dependentsOf(probe).filter((user) => user.lastStart.serial < probe.lastStart.serial);
        for (const user of stale) world.faults.push(`${user.loop} goes on with an old resource`);
      }
    });
    return loop;
  };

/** A set whose members have the names of their classes. */
const set =
  (restart, ...members) =>
  (world) => {
    const loop = new LoopSet({ clock: world.clock, restart });
    for (const create of members) loop.add(create(world));
    return world.probe(loop).loop;
  };

const isInTree = (probe, world) =>
  probe.loop === world.root || (!!probe.owner && isInTree(probe.owner, world));

/** A tree whose members come and go, and whose readiness is awaited and checked. */
const changing = (create) => ({
  create(world) {
    const root = create(world);
    world.removed = [];
    world.holdsBack = world.keepsSignals = true;
    world.checks.push(() => {
      for (const { loop, isAlive } of world.probes) {
        if (!(loop instanceof LoopGroup) || !isAlive) continue;
        const unready = loop.loops.filter((member) => !member.status().ready);
        // A `stopped` member has either ended cleanly, or is held back after an earlier run.
        const isWrong = loop.status().ready
          ? unready.some(({ state }) => state !== 'stopped')
          : unready.length === 0;
        if (isWrong) world.faults.push(`${loop} is wrong about being ready`);
      }
      for (const { probe } of world.removed) if (probe.isAlive) world.faults.push(`${probe.loop} came back`);
    });
    return root;
  },
  often: ['lose'],
  calls: {
    lose(_, world, n) {
      const resources = world.probes.filter((probe) => probe.lose);
      const probe = resources[n % resources.length];
      if (n < 10) probe.lose();
      else probe.isLostAtOnce = true;
    },
    start: (probe, world) =>
      isInTree(probe, world) && probe.owner?.isAlive !== false && probe.startByCommand(),
    // The probe cannot tell whether an Error for a loop that is not running will be kept.
    end: ({ loop }, world, n) => loop.isRunning() && loop.signal?.(n % 2 ? new Error(`signal ${n}`) : true),
    remove(probe, world) {
      if (!probe.owner) return;
      const { loop: owner } = probe.owner;
      world.removed.push({ probe, owner });
      world.settles(owner.remove(probe.loop));
    },
    add(_, world) {
      const { probe, owner } = world.removed.pop() ?? {};
      probe?.startByCommand(() => owner.add(probe.loop));
    },
    whenReady(probe, world) {
      if (!isInTree(probe, world)) return;
      const seen = track(whenReady(probe.loop));
      world.checks.push((isEnd) => {
        if (seen.state === 'pending' && (isEnd || probe.loop.status().ready))
          world.faults.push(`whenReady(${probe.loop}) is still pending`);
      });
    },
  },
});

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
  ResourceLoop: changing(resource),
  'LoopGroup with resources': changing(group(false, resource, plain, resource, resumable)),
  'nested LoopGroups with resources': changing(
    group({ max: 2 }, resource, group(false, resource, plain), resumable),
  ),
  'LoopGroup with dependents': changing(withDependents(resource, plain, resource, both, periodic())),
  'nested LoopGroups with dependents': changing(
    withDependents(both, group(false, resource, plain), resource, group(true, generic, both)),
  ),
  'LoopGroup with dependents in another': changing(
    group(true, withDependents(resource, signalled, set(true, resumable, generic)), plain),
  ),
  LoopSet: changing(set({ max: 1 }, plain, resumable, resource)),
  'LoopSet in a LoopGroup': changing(
    group(true, resource, set(false, plain, group(false, resource, resumable))),
  ),
};

for (const [name, subject] of Object.entries(subjects)) {
  test(`${name} keeps its promises in any order of calls`, () => checkModel(subject));
}

test.run();

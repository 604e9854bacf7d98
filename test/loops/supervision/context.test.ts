import { AsyncLocalStorage } from 'node:async_hooks';
import { delay, graceEnded, Loop, LoopGroup, LoopSet, PeriodicLoop, ResourceLoop } from 'loopwire';
import { assert, suite } from '../../support/harness.js';
import { collect, loopOf, service, started, virtualClock } from '../support.js';

const test = suite('context in a tree');
const storage = new AsyncLocalStorage();

/** Makes loops that note the store in each of their hooks. All that wakes them comes from other contexts. */
function observer() {
  const clock = virtualClock();
  const seen = new Map();
  const fails = new Map();
  const note = (what) => void seen.set(what, [...(seen.get(what) ?? []), storage.getStore()]);
  return {
    clock,
    seen: () => Object.fromEntries(seen),
    advance: (span) => storage.run('timer', () => clock.advance(span)),
    lose: (name) => storage.run('loser', () => fails.get(name)(new Error('lost'))),
    job: (name) => new PeriodicLoop(() => note(name), name, null, { clock }),
    resource: (name) =>
      new ResourceLoop(() => Promise.resolve(note(`${name} open`)).then(() => delay(100, { clock })), {
        name,
        clock,
        watch: (_, fail) => note(`${name} watch`) ?? fails.set(name, fail),
        check: () => note(`${name} check`),
        close: () => note(`${name} close`),
      }),
  };
}

/** The notes of a resource that was opened and closed that often, and checked once. */
function hooks(name, store, times) {
  const each = Array(times).fill(store);
  return {
    [`${name} open`]: each,
    [`${name} watch`]: each,
    [`${name} check`]: [store],
    [`${name} close`]: each,
  };
}

test('hooks, later members and restarts have the context in which their group was started', async () => {
  const { clock, seen, advance, lose, job, resource } = observer();
  const members = [resource('db'), new LoopGroup([resource('cache'), job('inner')], { clock }), job('last')];
  const app = new LoopGroup(members, { clock, restart: { dependents: true } });
  collect(app.events$);
  storage.run('starter', () => app.start());
  await advance('1s');
  lose('db');
  await advance('11s');
  await storage.run('stopper', () => app.stop());
  const twice = ['starter', 'starter'];
  assert.deepEqual(seen(), {
    ...hooks('db', 'starter', 2),
    ...hooks('cache', 'starter', 2),
    inner: twice,
    last: twice,
  });
});

test('a loop that is added in a request keeps that context over its restarts, and those of its set', async () => {
  const { clock, seen, advance, lose, resource } = observer();
  const tenants = new LoopSet({ clock, restart: true });
  const app = new LoopGroup([resource('db'), tenants], { clock, restart: { dependents: true } });
  collect(app.events$);
  storage.run('starter', () => app.start());
  await advance('1s');
  storage.run('request', () => tenants.add(resource('acme')));
  for (const name of ['acme', 'db']) {
    await advance('1s');
    lose(name);
  }
  await advance('11s');
  await app.stop();
  assert.deepEqual(seen(), { ...hooks('db', 'starter', 2), ...hooks('acme', 'request', 3) });

  storage.run('second starter', () => app.start());
  await advance('1s');
  await app.stop();
  assert.equal(seen()['acme open'].at(-1), 'second starter');
});

test('a loop whose start is put off has the context in which it was added', async () => {
  const { clock, seen, advance, job, resource } = observer();
  const app = storage.run('starter', () => started(new LoopGroup([resource('db')], { clock })));
  storage.run('adder', () => app.add(job('held back')));
  const tenants = started(new LoopSet({ clock }));
  tenants.add(service('successor', clock, [], 100));
  storage.run('remover', () => tenants.remove('successor'));
  storage.run('adder', () => tenants.add(job('successor')));
  await advance('1s');
  assert.deepEqual([seen()['held back'], seen().successor], [['adder'], ['adder']]);
});

test('the restart of a member that somebody started by hand has the context of that start', async () => {
  const { clock, advance } = observer();
  const stores = [];
  const body = async ({ cancellation }) => {
    stores.push(storage.getStore());
    await delay('2s', { clock, signal: cancellation });
    throw new Error('boom');
  };
  const member = loopOf(Loop, body, { clock });
  const app = new LoopGroup([member, service('other', clock)], { clock, restart: true });
  collect(app.events$);
  storage.run('starter', () => started(app));
  await member.stop();
  storage.run('operator', () => member.start());
  await advance('3s');
  assert.deepEqual(stores, ['starter', 'operator', 'operator']);
});

test('the end of the grace is heard in the context of the start', async () => {
  const { clock, advance } = observer();
  const loop = storage.run('starter', () => started(service('slow', clock, [], 5500)));
  let store;
  graceEnded(loop).subscribe(() => (store = storage.getStore()));
  await Promise.all([storage.run('stopper', () => loop.stop()), advance('6s')]);
  assert.equal(store, 'starter');
});

test.run();

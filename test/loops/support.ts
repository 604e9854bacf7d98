import { CronLoop, GenericLoop, Loop, PeriodicLoop, ResourceLoop, delay } from 'loopwire';
import { VirtualClock } from 'loopwire/testing';
import { assert, defer } from '../support/harness.js';

/** A clock that must have no timer left when the test ends. */
export function virtualClock(start = '2025-01-01T00:00:00Z') {
  const clock = new VirtualClock(new Date(start));
  defer(() => assert.equal(clock.pendingTimers, 0, 'timers were left on the virtual clock'));
  return clock;
}

/** Starts a loop, and stops it when the test ends. */
export function started(loop) {
  defer(() => loop.stop());
  loop.start();
  return loop;
}

/** An instance of an abstract loop class, with `body(loop)` as its body. */
export function loopOf(Base, body, options = {}) {
  class Subject extends Base {
    loop() {
      return body(this);
    }
  }
  return new Subject(options);
}

/** A loop that runs until stopped, and then takes `windDown` to exit. */
export function service(name, clock, log = [], windDown = 0) {
  const body = async (loop) => {
    log.push(`${name} start`);
    await new Promise((resolve) => loop.cancellation.subscribe(resolve));
    log.push(`${name} stop`);
    if (windDown > 0) await delay(windDown, { clock });
    log.push(`${name} exit`);
  };
  return loopOf(Loop, body, { name, clock });
}

/** A resource that takes `openMs` to open and 1 ms to close. `fails()` may give an error for the open to throw. */
export function resource(name, clock, log = [], { openMs = 100, isDeaf, fails, ...options }: any = {}) {
  const open = async (cancellation) => {
    log.push(`${name} opening`);
    await delay(openMs, { clock, signal: isDeaf ? undefined : cancellation });
    const error = fails?.();
    if (error) throw error;
    log.push(`${name} open`);
    return name;
  };
  const close = (value) => delay(1, { clock }).then(() => log.push(`${value} closed`));
  return new ResourceLoop(open, { name, clock, close, ...options });
}

/** Each callback loop class, set to run every second from 1 s on at the latest. */
export const callbackLoops = {
  GenericLoop: (callback, options) =>
    new GenericLoop(async (loop, run) => (await callback(loop, run), 1000), 'job', options),
  PeriodicLoop: (callback, options) => new PeriodicLoop(callback, 'job', 1000, options),
  CronLoop: (callback, options) => new CronLoop(callback, 'job', '* * * * * *', { zone: 'UTC', ...options }),
};

/** The values of an Observable, as they come. */
export function collect(observable) {
  const values = [];
  observable.subscribe((value) => values.push(value));
  return values;
}

export const ofType = (events, type) => events.filter((event) => event.type === type);
export const errorsIn = (events) => ofType(events, 'error').map((event) => event.error);

/** How a promise stands. A rejection counts as handled. */
export function track(promise) {
  const seen = { state: 'pending', value: undefined };
  promise.then(
    (value) => Object.assign(seen, { state: 'resolved', value }),
    (value) => Object.assign(seen, { state: 'rejected', value }),
  );
  return seen;
}

/** The arguments of each `console.error` until the test ends. */
export function printed() {
  const calls = [];
  const { error } = console;
  console.error = (...args) => calls.push(args);
  defer(() => (console.error = error));
  return calls;
}

export function raise(error) {
  throw error;
}

export function heapUsed() {
  globalThis.gc();
  globalThis.gc();
  return process.memoryUsage().heapUsed;
}

/** The least that a user would write for a LoopStore. `beforeSave` can delay or fail a write. */
export function memoryStore() {
  const store = {
    records: new Map(),
    opened: new Set(),
    beforeSave: () => {},
    async open(name) {
      assert.ok(!store.opened.has(name), 'the record was opened twice');
      store.opened.add(name);
      return {
        record: structuredClone(store.records.get(name)),
        async save(record) {
          await store.beforeSave(record);
          store.records.set(name, structuredClone(record));
        },
        close: async () => void store.opened.delete(name),
      };
    },
  };
  return store;
}

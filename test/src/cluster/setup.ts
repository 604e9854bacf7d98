import { PeriodicLoop } from 'loopwire';
import { assert, defer, suite, until } from '../../support/harness.js';
import { hasPostgres, hasRedis } from './installed.js';
import { startPostgres } from './servers/postgres.js';
import { startRedis } from './servers/redis.js';

const REDIS = {
  product: 'Redis',
  start: startRedis,
  isInstalled: hasRedis,
  needs: 'redis-server',
  flag: 'REQUIRE_REDIS',
};
const POSTGRES = {
  product: 'PostgreSQL',
  start: startPostgres,
  isInstalled: hasPostgres,
  needs: 'postgresql',
  flag: 'REQUIRE_POSTGRES',
};

/**
 * A suite whose tests run on each of these backends at the same time, since they mostly wait. A test is given the
 * function that starts a server. A backend that is not installed is skipped, unless its flag is set.
 */
function backendSuite(name, backends) {
  const inner = suite(name);
  const installed = backends.filter(({ isInstalled }) => isInstalled);
  const absent = backends.filter(({ isInstalled }) => !isInstalled);
  for (const { product, needs, flag } of absent) {
    const remedy = `Install it (on Debian: apt-get install ${needs}).`;
    if (process.env[flag])
      inner(`${product} is installed`, () =>
        assert.fail(`${flag} is set, but there is no ${product}. ${remedy}`),
      );
    else console.log(`Skipped the tests of ${name} that need ${product}. ${remedy}`);
  }
  const runOn = async ({ product, start }, body) => {
    try {
      await body(start);
    } catch (error) {
      throw new Error(`On ${product}: ${error?.stack ?? error}`, { cause: error });
    }
  };
  const test = (title, body) => {
    for (const { product } of absent) inner.skip(`${title} (${product})`, () => {});
    if (installed.length > 0)
      inner(title, () => together(...installed.map((backend) => () => runOn(backend, body))));
  };
  return Object.assign(test, { run: inner.run });
}

export const clusterSuite = (name) => backendSuite(name, [REDIS, POSTGRES]);
export const redisSuite = (name) => backendSuite(name, [REDIS]);
export const postgresSuite = (name) => backendSuite(name, [POSTGRES]);

/** An interval at which a periodic loop runs once, at its start. */
export const RARELY = '365 days';

/** The different codes of a loop's errors. */
export const codes = ({ errors }) => [...new Set(errors.map((error) => error.code))];

/** Starts a loop that counts its runs in its checkpoint. */
export function counter(cluster, name = 'count') {
  const runs = [];
  const callback = async (_, run) => {
    await run.save((run.checkpoint ?? 0) + 1);
    runs.push({ slot: run.scheduledAt.toMillis(), count: run.checkpoint });
  };
  const member = begin(new PeriodicLoop(callback, name, 100, { cluster }));
  const more = (target = runs.length + 3) => until(() => runs.length >= target, 'more runs');
  return { ...member, runs, more };
}

/** Starts a loop that is stopped after the test. Gives lists that its events fill. */
export function begin(loop) {
  const seen = { loop, errors: [], missed: [], outcomes: [] };
  loop.events$.subscribe((event) => {
    if (event.type === 'error') seen.errors.push(event.error);
    if (event.type === 'missed') seen.missed.push([event.scheduledAt.toMillis(), event.reason]);
    if (event.type === 'run-end') seen.outcomes.push(event.outcome);
  });
  defer(() => loop.stop({ grace: 0 }));
  loop.start();
  return seen;
}

/** Resolves when the run is cancelled. */
export const cancelled = (run) => new Promise((resolve) => run.cancellation.subscribe(resolve));

export function assertDistinct(slots) {
  assert.deepEqual(slots, [...new Set(slots)], 'A slot ran twice');
}

/** Waits for every scenario, so that none is left running, then throws the first failure. */
export async function together(...scenarios) {
  const results = await Promise.allSettled(scenarios.map((scenario) => scenario()));
  for (const result of results) if (result.status === 'rejected') throw result.reason;
}

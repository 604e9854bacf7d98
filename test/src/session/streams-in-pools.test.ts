import { VirtualClock } from 'loopwire/testing';
import { assert, rejection, suite, until } from '../../support/harness.js';
import { range, startedPool } from '../pool/setup.js';
import { collect, count } from '../transport/conformance-streams.js';

const test = suite('streams in a pool');
const ROWS = [new URL('fixtures/rows.js', import.meta.url)];

test('a stream keeps its slot, and runTimeout stands still while it awaits its consumer', async () => {
  const clock = new VirtualClock();
  const pool = await startedPool({ clock, runTimeout: '1s' }, ROWS);
  const { pid } = pool.sessions[0];
  const rows = pool.stream('rows', { count: 1024, hangs: true });
  await rows.next();
  const next = pool.request('pid');
  await until(async () => (await pool.sessions[0].request('produced')) === 1024);
  await clock.advance('1h');
  assert.deepEqual([pool.load(), pool.errors], [{ waiting: 1, running: 1, workers: 1 }, []]);
  for (const n of range(1023)) assert.equal((await rows.next()).value, n + 1);
  const failure = rejection(rows.next());
  await clock.advance('2s');
  assert.match((await failure).message, /runTimeout/);
  assert.notEqual(await next, pid);
});

test('streams and uploads wait in the queue, and one that is left frees its slot', async () => {
  const pool = await startedPool({ concurrency: 1 }, ROWS);
  const [endless, unwanted] = [0, 1].map(() => pool.stream('rows', { count: 1e9 }));
  await endless.next();
  const waiting = unwanted.next();
  const mirrored = collect(pool.stream('mirror', count(2000)));
  assert.equal(pool.load().waiting, 2);
  await Promise.all([unwanted.return(), endless.return()]);
  assert.deepEqual([(await waiting).done, await mirrored, pool.errors], [true, range(2000), []]);
});

test.run();

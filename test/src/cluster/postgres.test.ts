import { inspect } from 'node:util';
import { MIGRATION_ADVISORY_LOCK_KEY, runMigrations } from 'bullmq';
import { delay, PeriodicLoop } from 'loopwire';
import pg from 'pg';
import { assert, defer, until } from '../../support/harness.js';
import { fixture, runNode } from '../../support/processes.js';
import { assertDistinct, begin, counter, postgresSuite, RARELY, together } from './setup.js';

const test = postgresSuite('a cluster on PostgreSQL');

test('three processes create the tables at once, and a clock that is an hour ahead takes no live lock', async (start) => {
  const server = await start();
  await server.query('DROP SCHEMA bullmq CASCADE');
  // They all get as far as the migration's own lock, and are let go together.
  const gate = await server.shared().postgres.connect();
  defer(() => gate.release());
  await gate.query("SELECT pg_advisory_lock($1, hashtext('bullmq'))", [MIGRATION_ADVISORY_LOCK_KEY]);
  const options = JSON.stringify({ ...server.address(), stalledInterval: 100 });
  const add = (...flags) => runNode([...flags, fixture(import.meta.url, 'leader'), options]);
  const members = [add(), add(), add()];
  await until(async () => (await server.query('SELECT 1 FROM pg_locks WHERE NOT granted')).length === 3);
  await gate.query('SELECT pg_advisory_unlock_all()');
  await until(() => members.some(({ stdout }) => stdout.includes('begin')));

  members.push(
    add('--import', 'data:text/javascript,const { now } = Date; Date.now = () => now() + 3600000'),
  );
  await members.at(-1).printed(/started/);
  await delay('1s');
  const output = members.map(({ stdout }) => stdout).join('');
  assert.deepEqual(output.match(/begin|end|error/g), ['begin']);
});

test('a role that may not create tables is told what to do, and runs once they are there', async (start) => {
  const server = await start();
  await server.query(
    'DROP SCHEMA bullmq CASCADE; CREATE ROLE app LOGIN; CREATE SCHEMA "Own" AUTHORIZATION app',
  );
  const postgres = { ...server.address().postgres, user: 'app', password: 'hunter2' };
  const members = [
    counter(server.cluster({ postgres }), 'a'),
    counter(server.cluster({ migrate: false }), 'b'),
    counter(server.cluster({ postgres: { ...server.address().postgres, migrate: false } }), 'c'),
  ];
  const stranger = counter(server.cluster({ postgres: { ...postgres, user: 'nobody' } }));
  await counter(server.cluster({ postgres: { ...postgres, schema: 'Own' } })).more();
  await until(() => [...members, stranger].every(({ errors }) => errors.length > 0));
  await delay('700ms');
  assert.deepEqual(
    [...members, stranger].map(({ errors, runs }) => [errors.length, runs.length]),
    Array(4).fill([1, 0]),
  );
  assert.match(members[0].errors[0].message, /may not create the tables .*permission denied.*runMigrations/);
  for (const { errors } of members.slice(1))
    assert.match(errors[0].message, /no tables, and migrate is false/);
  assert.match(stranger.errors[0].message, /role "nobody" does not exist/);
  assert.ok(!inspect([members[0].errors, stranger.errors], { depth: 9 }).includes('hunter2'));
  await stranger.loop.stop();

  // These are the steps of the manual.
  const admin = await server.shared().postgres.connect();
  await runMigrations(admin).finally(() => admin.release());
  await server.query(`GRANT USAGE ON SCHEMA bullmq TO app;
    GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA bullmq TO app;
    GRANT USAGE ON ALL SEQUENCES IN SCHEMA bullmq TO app`);
  await Promise.all(members.map(({ more }) => more()));

  // An upgrade of BullMQ brings a migration that this role cannot apply.
  await server.query(
    'DELETE FROM bullmq.migration WHERE version = (SELECT max(version) FROM bullmq.migration)',
  );
  await counter(server.cluster({ postgres }), 'd').more();
});

test('a loop goes on after a crash, a spell as read-only, dropped tables and a full count of deliveries', async (start) => {
  const server = await start();
  const { host, port, user, database } = server.address().postgres;
  const postgres = `postgres://${user}@/${database}?host=${encodeURIComponent(host)}&port=${port}&sslmode=disable`;
  const { runs, errors, more } = counter(server.cluster({ postgres }));
  const reported = (pattern) =>
    until(() => errors.some(({ message }) => pattern.test(message)), String(pattern));
  await more();
  await server.stop('SIGQUIT');
  await server.start();
  await more();
  assert.equal(runs.at(-1).count >= runs.length, true);

  for (const value of ['on', 'off']) {
    await server.query(`ALTER SYSTEM SET default_transaction_read_only = ${value}`);
    await server.query('SELECT pg_reload_conf()');
    await (value === 'on' ? reported(/read-only/) : more());
  }
  await server.query(`UPDATE bullmq.job SET attempts_started = ${2 ** 31 - 2}`);
  await more();
  assertDistinct(runs.map(({ slot }) => slot));
  // The drop can lose a deadlock against the loop's statements.
  await until(() => server.query('DROP SCHEMA bullmq CASCADE').catch(() => false));
  await reported(/lost the record/);
  await more();
});

test('a Pool of one, with its own parsers, serves many loops; when the program has taken it, that is said', async (start) => {
  const server = await start();
  const types = {
    getTypeParser: (id) => (id === 25 || id === 23 ? pg.types.getTypeParser(id) : () => 'odd'),
  };
  const pool = new pg.Pool({ ...server.address().postgres, max: 1, types });
  defer(() => pool.end());
  const cluster = server.cluster({ postgres: pool, lockDuration: '6s' });
  const members = ['a', 'b', 'c'].map((name) => begin(new PeriodicLoop(() => {}, name, RARELY, { cluster })));
  await until(() => members.every(({ outcomes }) => outcomes.length === 1));
  const taken = await pool.connect();
  assert.deepEqual((await taken.query('SHOW search_path')).rows, [{ search_path: '"$user", public' }]);
  await until(() => members[0].errors.length > 0).finally(() => taken.release());
  assert.match(members[0].errors[0].message, /no connection within 2/);
  await together(
    ...members.map(
      ({ loop }) =>
        () =>
          loop.runNow(),
    ),
  );
  assert.deepEqual(
    members.map(({ outcomes }) => outcomes.length),
    [2, 2, 2],
  );
});

test.run();

import { dirname } from 'node:path';
import { postgresSuite } from '../src/cluster/setup.js';
import { assert, until } from '../support/harness.js';
import { recipe, request, terminate, urlOf } from './project.js';

const test = postgresSuite('recipes that heal');

/** Runs a recipe against that server. */
function start(postgres, title, declared) {
  const env = { ...process.env, PGHOST: dirname(postgres.path), PGUSER: 'admin', PGDATABASE: 'postgres' };
  return recipe(title, declared).start(undefined, { env });
}

test('a pool is not ready while PostgreSQL is dead, and stays live', async (startPostgres) => {
  const postgres = await startPostgres();
  const run = start(postgres, 'A database with a check', '');
  const url = await urlOf(run, 9090);
  const untilReadyz = (status) =>
    until(async () => {
      assert.equal((await request(`${url}/livez`)).status, 200);
      return (await request(`${url}/readyz`)).status === status;
    }, `/readyz to give ${status}`);
  await untilReadyz(200);
  for (const [harm, mend] of [
    [() => postgres.stop('SIGQUIT'), () => postgres.start()],
    [postgres.freeze, postgres.thaw],
  ]) {
    await harm();
    await untilReadyz(503);
    assert.match((await request(`${url}/readyz`)).body, /disconnected/);
    await mend();
    await untilReadyz(200);
  }
  await terminate(run);
});

test('a listener recovers 20 times, with one close for each open though each loss is told twice', async (startPostgres) => {
  const postgres = await startPostgres();
  const run = start(
    postgres,
    'A connection with its subscribers',
    `import { Client } from 'pg';
    const onOrder = (id) => console.log('order', id);
    for (const name of ['connect', 'end', 'emit']) {
      const original = Client.prototype[name];
      Client.prototype[name] = function (...args) {
        if (name !== 'emit') console.log('called', name);
        else if (args[0] === 'error' || args[0] === 'end') console.log('told', args[0]);
        return original.apply(this, args);
      };
    }`,
  );
  const count = (pattern) => run.stdout.match(pattern)?.length ?? 0;
  const listeners = "SELECT pid FROM pg_stat_activity WHERE query = 'LISTEN orders' AND state = 'idle'";
  for (let losses = 0; losses <= 20; losses++) {
    await until(async () => (await postgres.query(listeners)).length === 1);
    await postgres.query(`NOTIFY orders, '${losses}'`);
    await run.printed(new RegExp(`order ${losses}\n`));
    if (losses < 20)
      await postgres.query(`SELECT pg_terminate_backend(pid, 5000) FROM (${listeners}) AS listeners`);
  }
  await terminate(run);
  assert.deepEqual([count(/^order/gm), count(/called connect/g), count(/called end/g)], [21, 21, 21]);
  assert.ok(count(/told/g) >= 40, run.stdout);
  assert.equal(run.stderr.match(/^\[.*connection\]/gm).length, 20, run.stderr);
});

test.run();

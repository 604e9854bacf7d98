import { execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, rmSync, writeFileSync } from 'node:fs';
import { rename } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { LATEST_SCHEMA_VERSION, runMigrations } from 'bullmq';
import { bullmqCluster } from 'loopwire/bullmq';
import pg from 'pg';
import { defer, root, tempDir, until } from '../../../support/harness.js';
import { pgbouncerBin, postgresBin } from '../installed.js';
import { logged, TIMING } from './common.js';

const run = promisify(execFile);
const PORT = 5432;
const SETTINGS = [
  'listen_addresses=',
  `port=${PORT}`,
  'fsync=off',
  'shared_buffers=8MB',
  'autovacuum=off',
  'jit=off',
];
let template;

/** The options that run a program in `directory`. PostgreSQL refuses to run as root. */
function inside(directory) {
  const options = { cwd: directory, env: { PATH: process.env.PATH } };
  if (process.getuid() !== 0) return options;
  const [uid, gid] = ['-u', '-g'].map((flag) => Number(execFileSync('id', [flag, 'nobody'])));
  chownSync(directory, uid, gid);
  return { ...options, uid, gid };
}

function launch(directory, options, settings = []) {
  const flags = [...SETTINGS, ...settings].flatMap((setting) => ['-c', setting]);
  return spawn(join(postgresBin, 'postgres'), ['-D', 'data', '-k', directory, ...flags], options);
}

const addressIn = (directory) => ({
  host: directory,
  port: PORT,
  user: 'admin',
  database: 'postgres',
  ssl: false,
});

/** A data folder with BullMQ's tables. It is kept in dist, because a copy takes a tenth of the time that making it does. */
async function findTemplate() {
  const { stdout } = await run(join(postgresBin, 'postgres'), ['--version']);
  const kept = join(root, 'dist/test', `postgres-${/[\d.]+/.exec(stdout)}-${LATEST_SCHEMA_VERSION}`);
  if (existsSync(kept)) return kept;
  const directory = tempDir();
  const options = inside(directory);
  const args = [
    '-D',
    'data',
    '-U',
    'admin',
    '-A',
    'trust',
    '-E',
    'UTF8',
    '--no-locale',
    '--no-sync',
    '--wal-segsize=1',
  ];
  await run(join(postgresBin, 'initdb'), args, options);
  const server = launch(directory, options);
  const closed = once(server, 'close');
  try {
    await logged(server, /ready to accept/);
    const client = new pg.Client(addressIn(directory));
    await client.connect();
    await runMigrations(client).finally(() => client.end());
  } finally {
    server.kill('SIGINT');
    await closed;
  }
  // These hold the two template databases, which no test uses.
  for (const id of ['1', '4']) rmSync(join(directory, 'data/base', id), { recursive: true, force: true });
  const copy = `${kept}.${process.pid}`;
  await run('cp', ['-Rp', join(directory, 'data'), copy]);
  // Another test file may have been quicker.
  await rename(copy, kept).catch(() => rmSync(copy, { recursive: true }));
  return kept;
}

/** A PostgreSQL of the test's own, on a Unix socket. Apart from `query`, it has the members of a Redis. */
export async function startPostgres(...settings) {
  const directory = tempDir();
  const options = inside(directory);
  const direct = addressIn(directory);
  const job = (name, text, ...values) => postgres.query(text, [`loopwire:{${name}}`, ...values]);
  const jobRow = async (name) => (await job(name, 'SELECT * FROM bullmq.job WHERE queue = $1'))[0];
  let server;
  /** The test's own connection. It stays open, because each new one costs the server a process. */
  let admin;
  let frozen = [];
  const postgres = {
    product: 'PostgreSQL',
    path: join(directory, `.s.PGSQL.${PORT}`),
    data: join(directory, 'data'),
    address: (relay = undefined) => ({
      postgres: relay ? { ...direct, host: '127.0.0.1', port: relay.port } : direct,
    }),
    shared(relay = undefined) {
      const pool = new pg.Pool(postgres.address(relay).postgres);
      defer(() => pool.on('error', () => {}).end());
      return { postgres: pool };
    },
    cluster: (options = {}) => bullmqCluster({ ...postgres.address(), ...TIMING, ...options }),
    async start({ isEmpty = false } = {}) {
      if (isEmpty) {
        rmSync(postgres.data, { recursive: true, force: true });
        await run('cp', ['-Rp', await (template ??= findTemplate()), postgres.data]);
        if ('uid' in options) await run('chown', ['-R', `${options.uid}:${options.gid}`, postgres.data]);
      }
      server = launch(directory, options, settings);
      await logged(server, /ready to accept/);
      admin = new pg.Pool({ ...direct, max: 1, idleTimeoutMillis: 0 }).on('error', () => {});
    },
    /** SIGINT is its fast shutdown, and SIGQUIT its crash. */
    async stop(signal = 'SIGINT') {
      postgres.thaw();
      if (admin?.ending === false) await admin.end();
      if (server?.kill(signal)) await once(server, 'close');
    },
    /** Each connection has a process of its own. */
    async freeze() {
      await postgres.query('SELECT 1');
      server.kill('SIGSTOP');
      const rows = await postgres.query('SELECT pid FROM pg_stat_activity WHERE pid <> pg_backend_pid()');
      frozen = [server.pid, ...rows.map(({ pid }) => pid)];
      for (const pid of frozen) process.kill(pid, 'SIGSTOP');
    },
    thaw: () =>
      frozen
        .splice(0)
        .reverse()
        .forEach((pid) => process.kill(pid, 'SIGCONT')),
    query: async (text, values = undefined) => (await admin.query(text, values)).rows,
    field: async (name, field) => (await jobRow(name))?.data[field] ?? null,
    setField: (name, field, text) =>
      job(name, 'UPDATE bullmq.job SET data = data || $2 WHERE queue = $1', { [field]: text }),
    deleteRecord: (name) => job(name, 'DELETE FROM bullmq.job WHERE queue = $1'),
    isFree: async (name) => (await jobRow(name))?.state === 'waiting',
    isLocked: async (name) => (await jobRow(name))?.locked_until_ms > Date.now(),
    stealLock: (name) => job(name, "UPDATE bullmq.job SET lock_token = 'another' WHERE queue = $1"),
    lapseLock: (name) =>
      job(name, "UPDATE bullmq.job SET lock_token = 'gone', locked_until_ms = 0 WHERE queue = $1"),
    erase: () => postgres.query('DELETE FROM bullmq.job'),
    pauseQueue: (name, isPaused) => postgres.setStep(name, 'paused', isPaused ? '1' : '0'),
    async rememberLock(name) {
      const { lock_token: token } = await jobRow(name);
      const text =
        "UPDATE bullmq.job SET state = 'active', lock_token = $2, locked_until_ms = $3 WHERE queue = $1";
      return () => job(name, text, token, Date.now() + 3_600_000);
    },
    async contents() {
      const rows =
        await postgres.query(`SELECT queue AS name FROM bullmq.job UNION ALL SELECT queue FROM bullmq.event
        UNION ALL SELECT field FROM bullmq.meta`);
      return rows.map(({ name }) => name);
    },
    setStep: (name, field, text) =>
      job(
        name,
        'INSERT INTO bullmq.meta VALUES ($1, $2, $3) ON CONFLICT (queue, field) DO UPDATE SET value = $3',
        field,
        text,
      ),
    async load({ job: rows }) {
      // A row is filled up with nulls, and a lock is made one that lapsed long ago by any clock.
      const text = 'INSERT INTO bullmq.job SELECT * FROM jsonb_populate_record(NULL::bullmq.job, $1)';
      for (const row of rows)
        await postgres.query(text, [{ ...row, locked_until_ms: row.locked_until_ms && 1 }]);
    },
    async size(name) {
      const count = (table) => `(SELECT count(*)::int FROM bullmq.${table} WHERE queue = $1)`;
      return (
        await job(name, `SELECT ${count('job')} + ${count('meta')} AS entries, ${count('event')} AS events`)
      )[0];
    },
    connections: async () =>
      (await postgres.query("SELECT pid FROM pg_stat_activity WHERE backend_type = 'client backend'"))
        .length - 1,
  };
  defer(() => postgres.stop('SIGQUIT'));
  await postgres.start({ isEmpty: true });
  return postgres;
}

/** A primary, and a standby that confirms each of its commits. */
export async function startWithStandby() {
  const primary = await startPostgres();
  const { host, user } = primary.address().postgres;
  const standby = await startPostgres(`primary_conninfo=host=${host} port=${PORT} user=${user}`);
  await Promise.all([primary.stop(), standby.stop()]);
  rmSync(standby.data, { recursive: true });
  await run('cp', ['-Rp', primary.data, standby.data]);
  writeFileSync(join(standby.data, 'standby.signal'), '');
  await Promise.all([primary.start(), standby.start()]);
  await primary.query("ALTER SYSTEM SET synchronous_standby_names = '*'");
  await primary.query('SELECT pg_reload_conf()');
  const isInStep = "SELECT 1 FROM pg_stat_replication WHERE sync_state = 'sync'";
  await until(async () => (await primary.query(isInStep)).length > 0, 'the standby');
  return { primary, standby };
}

/** PgBouncer in transaction mode, with two connections to `server`. Gives the options of bullmqCluster() for it. */
export async function startPgBouncer(server) {
  if (!pgbouncerBin)
    throw new Error('There is no PgBouncer. Install it (on Debian: apt-get install pgbouncer).');
  const directory = tempDir();
  const { host, user, database } = server.address().postgres;
  const lines = [
    '[databases]',
    `${database} = host=${host} port=${PORT} user=${user}`,
    '[pgbouncer]',
    `unix_socket_dir = ${directory}`,
    `listen_port = ${PORT}`,
    'auth_type = any',
    'pool_mode = transaction',
    'default_pool_size = 2',
    // Each transaction gets the other connection, and nothing of a session is left for it.
    'server_round_robin = 1',
    'server_reset_query_always = 1',
  ];
  writeFileSync(join(directory, 'pgbouncer.ini'), `${lines.join('\n')}\n`);
  const bouncer = spawn(pgbouncerBin, ['pgbouncer.ini'], inside(directory));
  defer(() => bouncer.kill('SIGKILL') && once(bouncer, 'close'));
  await logged(bouncer, /process up/);
  return { postgres: addressIn(directory) };
}

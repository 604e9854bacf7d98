import { execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { bullmqCluster } from 'loopwire/bullmq';
import pg from 'pg';
import { defer, tempDir } from '../../../support/harness.js';
import { postgresBin } from '../installed.js';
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

/** An empty data folder, made once for each test file, since a copy takes far less time than `initdb`. */
async function makeTemplate() {
  const directory = mkdtempSync(join(tmpdir(), 'lw-'));
  process.on('exit', () => rmSync(directory, { recursive: true, force: true }));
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
  await run(join(postgresBin, 'initdb'), args, inside(directory));
  // These hold the two template databases, which no test uses.
  for (const id of ['1', '4']) rmSync(join(directory, 'data/base', id), { recursive: true, force: true });
  return join(directory, 'data');
}

/** A PostgreSQL of the test's own, on a Unix socket. Apart from `query`, it has the members of a Redis. */
export async function startPostgres(...settings) {
  const directory = tempDir();
  const options = inside(directory);
  const direct = { host: directory, port: PORT, user: 'admin', database: 'postgres', ssl: false };
  const job = (name, text, ...values) => postgres.query(text, [`loopwire:{${name}}`, ...values]);
  // Until a loop has created the tables, there is no job.
  const jobRow = (name) =>
    job(name, 'SELECT * FROM bullmq.job WHERE queue = $1').then(
      ([row]) => row,
      (error) => (error.code === '42P01' ? undefined : Promise.reject(error)),
    );
  let server;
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
        await run('cp', ['-Rp', await (template ??= makeTemplate()), 'data'], options);
      }
      const args = [
        '-D',
        'data',
        '-k',
        directory,
        ...[...SETTINGS, ...settings].flatMap((setting) => ['-c', setting]),
      ];
      server = spawn(join(postgresBin, 'postgres'), args, options);
      await logged(server, /ready to accept/);
    },
    /** SIGINT is its fast shutdown, and SIGQUIT its crash. */
    async stop(signal = 'SIGINT') {
      postgres.thaw();
      if (server?.kill(signal)) await once(server, 'close');
    },
    /** Each connection has a process of its own. */
    async freeze() {
      const client = new pg.Client(direct);
      await client.connect();
      server.kill('SIGSTOP');
      const { rows } = await client.query('SELECT pid FROM pg_stat_activity WHERE pid <> pg_backend_pid()');
      await client.end();
      frozen = [server.pid, ...rows.map(({ pid }) => pid)];
      for (const pid of frozen) process.kill(pid, 'SIGSTOP');
    },
    thaw: () =>
      frozen
        .splice(0)
        .reverse()
        .forEach((pid) => process.kill(pid, 'SIGCONT')),
    async query(text, values = undefined) {
      const client = new pg.Client(direct);
      await client.connect();
      try {
        return (await client.query(text, values)).rows;
      } finally {
        await client.end();
      }
    },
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

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { rmSync, writeFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { bullmqCluster } from 'loopwire/bullmq';
import { defer, tempDir, until } from '../../../support/harness.js';
import { logged, TIMING } from './common.js';

/** A Redis of the test's own, on a Unix socket. Apart from `call`, it has the members of a PostgreSQL. */
export async function startRedis(...args) {
  const directory = tempDir();
  const path = join(directory, 'redis.sock');
  const key = (name, part) => `loopwire:{${name}}:${part}`;
  let server;
  /** The test's own connection. It stays open, because tests poll through it. */
  let admin;
  const redis = {
    product: 'Redis',
    path,
    /** The options of bullmqCluster() that reach this server, directly or through a relay. */
    address: (relay = undefined) => ({
      connection: relay ? { host: '127.0.0.1', port: relay.port } : { path },
    }),
    /** The same, with a client that is closed after the test. */
    shared(relay = undefined) {
      const connection = new Redis({
        ...redis.address(relay).connection,
        maxRetriesPerRequest: null,
        disconnectTimeout: 0,
      });
      defer(() => connection.on('error', () => {}).disconnect());
      return { connection };
    },
    cluster: (options = {}) => bullmqCluster({ ...redis.address(), ...TIMING, ...options }),
    async start({ isEmpty = false } = {}) {
      if (isEmpty) rmSync(join(directory, 'appendonlydir'), { recursive: true, force: true });
      if (isEmpty) rmSync(join(directory, 'appendonly.aof'), { force: true });
      const settings = ['--port', '0', '--unixsocket', path, '--save', '', '--appendonly', 'yes'];
      server = spawn('redis-server', [...settings, '--appendfsync', 'no', ...args], { cwd: directory });
      await logged(server, /ready to accept/i);
    },
    async stop(signal = 'SIGTERM') {
      admin?.disconnect();
      admin = undefined;
      if (server.kill(signal)) await once(server, 'close');
    },
    freeze: () => server.kill('SIGSTOP'),
    thaw: () => server.kill('SIGCONT'),
    call: (name, ...args): Promise<any> => (admin ??= connect({ path })).call(name, ...args),
    field: (name, field) => redis.call('HGET', key(name, 'record'), field),
    setField: (name, field, text) => redis.call('HSET', key(name, 'record'), field, text),
    deleteRecord: (name) => redis.call('DEL', key(name, 'record')),
    isFree: async (name) => (await redis.call('LLEN', key(name, 'wait'))) === 1,
    isLocked: async (name) => (await redis.call('EXISTS', key(name, 'turn:lock'))) === 1,
    stealLock: (name) => redis.call('SET', key(name, 'turn:lock'), 'another'),
    lapseLock: (name) => redis.call('DEL', key(name, 'turn:lock')),
    erase: () => redis.call('FLUSHALL'),
    pauseQueue: (name, isPaused) =>
      redis.call(...([isPaused ? 'HSET' : 'HDEL', key(name, 'meta'), 'paused', '1'] as const)),
    /** Gives the function that sets a job that is locked now back to this state, as a failover does. */
    async rememberLock(name) {
      const token = await redis.call('GET', key(name, 'turn:lock'));
      return async () => {
        await redis.call('RPOPLPUSH', key(name, 'wait'), key(name, 'active'));
        await redis.call('SET', key(name, 'turn:lock'), token, 'PX', 3_600_000);
      };
    },
    /** The names of the keys, and of the fields of steps. */
    async contents() {
      const keys = await redis.call('KEYS', '*');
      const fields = await Promise.all(
        keys.filter((name) => name.endsWith(':record')).map((name) => redis.call('HKEYS', name)),
      );
      return [...keys, ...fields.flat().filter((field) => field.startsWith('step.'))];
    },
    setStep: (name, field, text) => redis.setField(name, field, text),
    load: (commands) => Promise.all(commands.map(([name, ...args]) => redis.call(name, ...args))),
    /** How many keys and events there are. */
    size: async (name) => ({
      entries: await redis.call('DBSIZE'),
      events: await redis.call('XLEN', key(name, 'events')),
    }),
    /** Not counting the one that asks. */
    connections: async () => (await redis.call('CLIENT', 'LIST')).trim().split('\n').length - 1,
  };
  // ioredis clears its last timer a moment after a stop.
  defer(() => redis.stop('SIGKILL').then(() => new Promise((resolve) => setTimeout(resolve, 20))));
  await redis.start();
  return redis;
}

function connect(address) {
  const options = { enableReadyCheck: false, protocol: 2 as const, disconnectTimeout: 0 };
  return new Redis({ ...address, ...options }).on('error', () => {});
}

async function call(address, ...[name, ...args]): Promise<any> {
  const client = connect(address);
  try {
    return await client.call(name, ...args);
  } finally {
    await new Promise((resolve) => client.once('end', resolve).disconnect());
  }
}

export async function freePort() {
  const server = createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

/** Calls `start` with a free port, and with another if something else has taken that one meanwhile. */
async function onFreePort(start) {
  for (let tries = 1; ; tries++) {
    try {
      return await start(await freePort());
    } catch (error) {
      if (tries === 5 || !/already in use/.test(error.message)) throw error;
    }
  }
}

/** A Redis that also has a port on loopback, as replicas and sentinels need. */
export function startTcpRedis(...args) {
  const settings = ['--bind', '127.0.0.1', '--repl-diskless-sync-delay', '0', '--appendonly', 'no', ...args];
  return onFreePort(async (port) =>
    Object.assign(await startRedis('--port', String(port), ...settings), { port }),
  );
}

/** A master, and a replica that has caught up with it. */
export async function startReplicated() {
  const master = await startTcpRedis();
  const replica = await startTcpRedis('--replicaof', '127.0.0.1', String(master.port));
  await until(async () => /state=online/.test(await master.call('INFO', 'replication')), 'the replica');
  return { master, replica };
}

/** For 2 s after ioredis has closed a connection to a sentinel it may keep a timer, which no option turns off. */
export function outwaitSentinelTimers() {
  const timers = () => process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length;
  const before = timers();
  defer(() =>
    until(async () => (await new Promise(setImmediate), timers() <= before), 'the timers of ioredis'),
  );
}

/** A sentinel that watches `master` under the name "main", and knows of its replica. */
export async function startSentinel(master, { quorum = 1, downAfterMs = 30_000 } = {}) {
  const sentinel = await onFreePort(async (port) => {
    const file = join(tempDir(), 'sentinel.conf');
    const lines = [
      `port ${port}`,
      'bind 127.0.0.1',
      `sentinel monitor main 127.0.0.1 ${master.port} ${quorum}`,
      `sentinel down-after-milliseconds main ${downAfterMs}`,
      'sentinel failover-timeout main 5000',
    ];
    writeFileSync(file, `${lines.join('\n')}\n`);
    const server = spawn('redis-server', [file, '--sentinel'], { cwd: join(file, '..') });
    const stop = async () => server.kill('SIGKILL') && (await once(server, 'close'));
    defer(stop);
    await logged(server, /\+monitor/);
    const address = { host: '127.0.0.1', port };
    return {
      address,
      stop,
      freeze: () => server.kill('SIGSTOP'),
      call: (...command) => call(address, 'SENTINEL', ...command),
    };
  });
  await until(async () => (await sentinel.call('REPLICAS', 'main')).flat().includes('ok'), 'the sentinel');
  return sentinel;
}

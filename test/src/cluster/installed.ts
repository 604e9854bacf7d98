import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync } from 'node:fs';
import { delimiter, join } from 'node:path';

/** Whether `redis-server` can be run. */
export const hasRedis = spawnSync('redis-server', ['--version']).status === 0;

// Debian keeps PostgreSQL's server programs off the PATH.
const DEBIAN = '/usr/lib/postgresql';
const versions = existsSync(DEBIAN) ? readdirSync(DEBIAN).sort((a, b) => parseInt(b) - parseInt(a)) : [];
const folders = process.env.POSTGRES_BIN
  ? [process.env.POSTGRES_BIN]
  : [
      ...(process.env.PATH ?? '').split(delimiter),
      ...versions.map((version) => join(DEBIAN, version, 'bin')),
    ];

/** The folder that has `initdb` and `postgres`. POSTGRES_BIN names one in place of the search. */
export const postgresBin = folders.find((folder) =>
  ['initdb', 'postgres'].every((name) => existsSync(join(folder, name))),
);
export const hasPostgres = postgresBin !== undefined;

/** Debian keeps PgBouncer in a folder that is only on root's PATH. */
export const pgbouncerBin = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin']
  .map((folder) => join(folder, 'pgbouncer'))
  .find((file) => existsSync(file));

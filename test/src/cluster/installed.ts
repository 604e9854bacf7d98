import { spawnSync } from 'node:child_process';

/** Whether `redis-server` can be run. */
export const hasRedis = spawnSync('redis-server', ['--version']).status === 0;

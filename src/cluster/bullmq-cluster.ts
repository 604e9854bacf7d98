import type { LoopCluster } from '../../loops/index.js';
import { BullmqMember } from './bullmq-member.js';
import { type BullmqClusterOptions, toClusterSettings } from './options.js';

/**
 * The `cluster` option of scheduled loops and of `SingletonLoop`, on BullMQ with Redis or PostgreSQL. A slot runs in
 * one process, and again only if that one dies, is stopped in mid-run or loses its lock. Any number of loops can
 * share the result, which is connected while any of them runs. Throws if `bullmq` or the driver, `ioredis` or `pg`,
 * is not installed or has a version that does not fit.
 */
export function bullmqCluster(options: BullmqClusterOptions): LoopCluster {
  const settings = toClusterSettings(options);
  return {
    name: 'bullmq',
    join: (name, onError, role = 'scheduled') => new BullmqMember(name, role, settings, onError),
  };
}

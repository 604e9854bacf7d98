import type { LoopCluster } from '../../loops/index.js';
import { BullmqMember } from './bullmq-member.js';
import { type BullmqClusterOptions, toClusterSettings } from './options.js';

/**
 * The `cluster` option of `CronLoop` and `PeriodicLoop`, on BullMQ and Redis. A slot runs in one process, and
 * again only if that one dies, is stopped in mid-run or loses its lock. Any number of loops can share the result;
 * each connects when it starts and disconnects when it ends. Throws if `bullmq` or `ioredis` is not installed.
 */
export function bullmqCluster(options: BullmqClusterOptions): LoopCluster {
  const settings = toClusterSettings(options);
  return {
    name: 'bullmq',
    join: (name, onError) => new BullmqMember(name, settings, onError),
  };
}

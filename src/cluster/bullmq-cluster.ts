import { type LoopCluster, LoopwireError } from '../../loops/index.js';
import { type ClusterRole, show } from '../../loops/internal.js';
import { BullmqMember } from './bullmq-member.js';
import { cannotUse } from './fault-reporter.js';
import { type BullmqClusterOptions, toClusterSettings } from './options.js';
import { toSuspension } from './record/record-fields.js';
import type { Connection } from './server/connection.js';
import { Server } from './server/server.js';

/**
 * The `cluster` option of scheduled loops and of `SingletonLoop`, on BullMQ with Redis or PostgreSQL. A slot runs in
 * one process, and again only if that one dies, is stopped in mid-run or loses its lock. Any number of loops can
 * share the result, which is connected while any of them runs. Throws if `bullmq` or the driver, `ioredis` or `pg`,
 * is not installed or has a version that does not fit.
 *
 * @example
 * ```ts
 * import { CronLoop, runUntilShutdown } from 'loopwire';
 * import { bullmqCluster } from 'loopwire/bullmq';
 *
 * const cluster = bullmqCluster({ postgres: 'postgres://app@localhost/app' });
 * await runUntilShutdown(new CronLoop(() => console.log('once'), 'report', '0 6 * * *', { cluster, zone: 'UTC' }));
 * ```
 */
export function bullmqCluster(options: BullmqClusterOptions): LoopCluster {
  const server = new Server(toClusterSettings(options));

  /** Serves a loop whether or not it runs, and rejects at a fault where a member would try again. */
  async function callOnce<T>(name: string, use: (connection: Connection) => Promise<T>): Promise<T> {
    const leave = server.connection.use();
    try {
      return await server.connection.call('change', use);
    } catch (fault) {
      throw new LoopwireError('ERR_CLUSTER_UNAVAILABLE', cannotUse(name, server.backend.product, fault));
    } finally {
      leave();
    }
  }

  return {
    name: 'bullmq',

    join: (name, role, listener) => new BullmqMember(server, toQueueName(name, role), name, listener),

    suspend: (name, role, suspension) =>
      callOnce(name, (connection) =>
        connection.writeSuspension(toQueueName(name, role), JSON.stringify(suspension)),
      ),

    unsuspend: (name, role, now) =>
      callOnce(name, async (connection) => {
        const queue = toQueueName(name, role);
        const { suspension } = (await connection.look(queue)).fields;
        if (!suspension) return undefined;
        const ended = { since: now, until: Math.min(endOf(suspension), now) };
        await connection.writeSuspension(queue, JSON.stringify(ended));
        return ended;
      }),

    async forget(name, role) {
      if (await callOnce(name, (connection) => connection.delete(toQueueName(name, role)))) return;
      throw new LoopwireError(
        'ERR_STORE_LOCKED',
        `The loop ${show(name)} cannot be forgotten, since a process has its lock. Stop it everywhere first. ` +
          'The lock of a process that died lapses after lockDuration.',
      );
    },
  };
}

/** When a stored suspension ends by itself. One that is damaged never does. */
function endOf(text: string): number {
  try {
    return toSuspension(text, '').until ?? Infinity;
  } catch {
    return Infinity;
  }
}

/** BullMQ refuses a colon. The braces keep a loop's keys together in a Redis Cluster. */
function toQueueName(name: string, role: ClusterRole): string {
  const escaped = name.replace(/[^\w.-]/g, (unit) => `%${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
  return role === 'singleton' ? `{${escaped}}.singleton` : `{${escaped}}`;
}

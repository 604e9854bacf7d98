// Joins loops to their clusters, and tells others what a loop's cluster knows.
import { timeout } from '../cancellation/timing.js';
import { inContextOf } from '../lifecycle/context.js';
import { report } from '../lifecycle/emit.js';
import type { Loop } from '../loop.js';
import { noop } from '../support/deferred.js';
import type {
  ClusterMember,
  ClusterOutage,
  ClusterProcess,
  ClusterRole,
  ClusterRun,
  LoopCluster,
} from './cluster.js';

const STATUS_WAIT_MS = 1000;

/** @internal What is so across all the processes of a loop's cluster. */
export interface ClusterStatus {
  readonly lastRun?: ClusterRun;
  /** For a `SingletonLoop` that has a leader. */
  readonly leader?: Partial<ClusterProcess>;
}

const joined = new WeakMap<Loop, { readonly member: ClusterMember; readonly role: ClusterRole }>();

/** @internal Joins for one start of a loop. Faults become the loop's `error` events. */
export function joinCluster(
  loop: Loop,
  cluster: LoopCluster,
  name: string,
  role: ClusterRole,
): ClusterMember {
  const member = cluster.join(name, role, {
    onError: (error) => inContextOf(loop, () => report(loop, error)),
    onSuspension: noop,
  });
  joined.set(loop, { member, role });
  return member;
}

/** @internal The outage of a running loop's cluster, if it has a cluster and that has one. */
export function clusterOutageOf(loop: Loop): ClusterOutage | undefined {
  return joined.get(loop)?.member.outage;
}

/**
 * @internal The status of each of these loops that runs in a cluster. If a cluster has not answered within a second,
 * it gives what was last known. Never rejects.
 */
export async function readClusterStatus(loops: readonly Loop[]): Promise<Map<Loop, ClusterStatus>> {
  const clustered = loops.flatMap((loop) => {
    const entry = joined.get(loop);
    return entry && loop.isRunning() ? [{ loop, ...entry }] : [];
  });
  const statuses = new Map<Loop, ClusterStatus>();
  if (clustered.length === 0) return statuses;
  await timeout(Promise.all(clustered.map(({ member }) => member.updateView())), STATUS_WAIT_MS).catch(noop);
  for (const { loop, member, role } of clustered) {
    if (!member.view) continue;
    const { lastRun, holder } = member.view;
    const isLost =
      lastRun?.outcome === 'running' && (holder?.pid !== lastRun.pid || holder.host !== lastRun.host);
    if (role === 'singleton') statuses.set(loop, { leader: holder });
    else statuses.set(loop, { lastRun: isLost ? { ...lastRun, outcome: 'lost' } : lastRun });
  }
  return statuses;
}

// Joins loops to their clusters, and tells others what a loop's cluster knows.
import { timeout } from '../cancellation/timing.js';
import { inContextOf } from '../lifecycle/context.js';
import { report } from '../lifecycle/emit.js';
import { CLOCK, PAUSES } from '../lifecycle/keys.js';
import type { Loop } from '../loop.js';
import { type LoopStorage, noteSuspension } from '../records/storage.js';
import type { StoredSuspension } from '../records/store.js';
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

/** @internal A loop's name in its cluster, which it joins at each start. */
export class ClusterEntry implements LoopStorage {
  readonly #loop: Loop;
  readonly #cluster: LoopCluster;
  readonly #name: string;
  readonly #role: ClusterRole;
  #lastChange: Promise<void> | undefined;

  constructor(loop: Loop, cluster: LoopCluster, name: string, role: ClusterRole) {
    this.#loop = loop;
    this.#cluster = cluster;
    this.#name = name;
    this.#role = role;
  }

  /** Faults become the loop's `error` events, and a stored suspension holds it. */
  join(): ClusterMember {
    const loop = this.#loop;
    const member = this.#cluster.join(this.#name, this.#role, {
      onError: (error) => inContextOf(loop, () => report(loop, error)),
      onSuspension: (suspension) => {
        inContextOf(loop, () => noteSuspension(loop, suspension));
        return loop[PAUSES]?.suspension !== undefined;
      },
    });
    joined.set(loop, { member, role: this.#role });
    return member;
  }

  writeSuspension(suspension: StoredSuspension | undefined): Promise<void> {
    return this.#inOrder(async () => {
      let stored = suspension;
      if (suspension) await this.#cluster.suspend(this.#name, this.#role, suspension);
      else
        stored = await this.#cluster.unsuspend(this.#name, this.#role, Math.floor(this.#loop[CLOCK].now()));
      joined.get(this.#loop)?.member.noteSuspension(stored);
    });
  }

  forget(): Promise<void> {
    return this.#inOrder(() => this.#cluster.forget(this.#name, this.#role));
  }

  #inOrder(change: () => Promise<void>): Promise<void> {
    return (this.#lastChange = this.#lastChange?.then(change, change) ?? change());
  }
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

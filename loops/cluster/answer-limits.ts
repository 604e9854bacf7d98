import type { Cancellation } from '../cancellation/token.js';
import { STOPPING } from '../lifecycle/keys.js';
import type { Loop } from '../loop.js';
import { LoopwireError, show } from '../support/errors.js';
import { toClock } from '../time/clock.js';
import type { ClusterMember } from './cluster.js';

/** How long a loop that is leaving waits for an answer from its cluster. */
const LEAVING_MS = 2000;
/** How long the cluster has to answer once a stop's grace has run out. A stop gives up after 1 s. */
const OVERTIME_MS = 500;

/**
 * @internal Limits the waits for a cluster during one start of a loop, so that a stop keeps its deadline when the
 * cluster does not answer. Giving up closes the member, which ends its calls. The waits are in real time.
 */
export class AnswerLimits {
  readonly #loop: Loop;
  readonly #member: ClusterMember;
  /** For each wait under way, the function that sets its timer again. */
  readonly #waits = new Set<() => void>();
  #expired: Cancellation | undefined;
  #isLeaving = false;

  constructor(loop: Loop, member: ClusterMember) {
    this.#loop = loop;
    this.#member = member;
    loop.cancellation.subscribe(() => {
      this.#expired = loop[STOPPING]?.expired;
      this.#expired?.subscribe(() => this.#waits.forEach((limit) => limit()));
    });
  }

  /** The loop's work is over, so the cluster is no longer given all of the grace. */
  leave(): void {
    this.#isLeaving = true;
    if (!this.#expired?.isRequested()) this.#waits.forEach((limit) => limit());
  }

  /** Settles as `answer` does. If giving up has a `consequence`, it is reported with that. */
  limit<T>(answer: Promise<T>, consequence?: string): Promise<T> {
    const timer = toClock(undefined).createTimer(() => {
      // Many loops that leave together wait for each other, and not for the cluster.
      if (!this.#expired?.isRequested() && this.#member.wasBusy(LEAVING_MS)) limit();
      else this.#giveUp(consequence);
    });
    const limit = (): void => {
      if (this.#expired?.isRequested()) timer.set(OVERTIME_MS);
      else if (this.#isLeaving) timer.set(LEAVING_MS);
    };
    limit();
    this.#waits.add(limit);
    return answer.finally(() => {
      this.#waits.delete(limit);
      timer.clear();
    });
  }

  #giveUp(consequence: string | undefined): void {
    this.#member.close();
    if (consequence === undefined) return;
    const message = `The loop ${show(this.#loop.name)} left its cluster without an answer from it. ${consequence}`;
    this.#member.report(new LoopwireError('ERR_CLUSTER_UNAVAILABLE', message));
  }
}

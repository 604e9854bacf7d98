import { FAILURE, MEMBERS, STARTUP } from '../lifecycle/keys.js';
import type { Loop } from '../loop.js';
import type { RestartPolicy } from './restart.js';
import type { Startup } from './startup.js';

/** @internal The recent failures of one member, which decide whether and when it is restarted. */
export class Failures {
  /** When they happened, on the monotonic clock. */
  readonly #times: number[] = [];
  /** The start-ups, of the member or of loops inside it, that have been tried again. */
  readonly #retried = new Set<Startup>();

  get hasRetriedStartup(): boolean {
    return this.#retried.size > 0;
  }

  /** A start-up that failed is tried again until its own time is up, and uses none of the policy's restarts. */
  planRestart(
    loop: Loop,
    error: unknown,
    policy: RestartPolicy,
    now: number,
  ): ReturnType<Startup['planRetry']> {
    const startup = failedStartup(loop, error);
    if (startup) {
      this.#retried.add(startup);
      return startup.planRetry(policy);
    }
    const delay = policy.onFailure(this.#times, now);
    return delay === undefined ? undefined : { attempt: this.#times.length, delay };
  }

  /** The next start has its whole `startTimeout` again. */
  cancelRetries(): void {
    for (const startup of this.#retried) startup.cancelRetry();
    this.#retried.clear();
  }
}

/** The start-up, of this loop or of one inside it, that failed with this error and has not been given up. */
function failedStartup(loop: Loop, error: unknown): Startup | undefined {
  const failure = loop[FAILURE];
  if (!failure || failure.error !== error) return undefined;
  if (loop[STARTUP]?.phase === 'trying') return loop[STARTUP];
  for (const member of loop[MEMBERS]()) {
    const startup = failedStartup(member, error);
    if (startup) return startup;
  }
  return undefined;
}

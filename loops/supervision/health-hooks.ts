// How the rest of the library tells `checkHealth` what is wrong. Nothing here runs while all is well.
import { CLOCK } from '../lifecycle/keys.js';
import type { Clock } from '../time/clock.js';

/** What is wrong with a loop. `stuck` and `failed` mean not live; `starting`, `stopping` and `failed` not ready. */
export type ProblemKind =
  'starting' | 'stopping' | 'stuck' | 'failed' | 'slow' | 'failing' | 'restarting' | 'disconnected';

/** @internal A problem of one loop, without its path. */
export interface Finding {
  readonly kind: ProblemKind;
  /** Epoch milliseconds on the loop's clock. */
  readonly since: number;
  readonly message: string;
}

/** @internal The key of a method `(): Finding | undefined` that a loop class may have. `checkHealth` calls it. */
export const DIAGNOSE = Symbol('diagnose');

/** A loop, as far as this file needs one. */
interface Subject {
  readonly [CLOCK]: Clock;
}

const raised = new WeakMap<Subject, Map<ProblemKind, Finding>>();

/** @internal Records a problem until it is cleared. Raising it again changes the message and keeps the time. */
export function raiseProblem(loop: Subject, kind: ProblemKind, message: string): void {
  let findings = raised.get(loop);
  if (!findings) raised.set(loop, (findings = new Map<ProblemKind, Finding>()));
  findings.set(kind, { kind, since: findings.get(kind)?.since ?? loop[CLOCK].now(), message });
}

/** @internal Does nothing if the problem has not been raised. */
export function clearProblem(loop: Subject, kind: ProblemKind): void {
  raised.get(loop)?.delete(kind);
}

/** @internal */
export function raisedProblems(loop: Subject): ReadonlyMap<ProblemKind, Finding> | undefined {
  return raised.get(loop);
}

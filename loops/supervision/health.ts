// Tells a tree that is idle from one that is stuck. Everything is worked out when it is asked for.
import { clusterOutageOf } from '../cluster/members.js';
import {
  BODY_RUNS,
  CLOCK,
  ENDED_AT,
  FAILURE,
  HOLDS_BACK,
  IS_READY,
  MEMBERS,
  STOPPING,
} from '../lifecycle/keys.js';
import { drainingSince, isReady } from '../lifecycle/readiness.js';
import { LoopGroup } from '../loop-group.js';
import { Loop } from '../loop.js';
import { SingletonLoop } from '../singleton-loop.js';
import { invalidArgument, messageOf, show } from '../support/errors.js';
import {
  type ChildFinding,
  DIAGNOSE,
  DIAGNOSE_CHILD,
  type Finding,
  type ProblemKind,
} from './health-hooks.js';
import { findFailing } from './health-runs.js';
import { nodesOf } from './paths.js';
import { restartingSince, startingSince, stoppingSince } from './when-ready.js';

/** One thing that is wrong with one loop. */
export interface HealthProblem {
  /** The names from the checked loop down, as in `app/jobs/backup`. */
  readonly path: string;
  readonly kind: ProblemKind;
  /** When the problem began, in epoch milliseconds. */
  readonly since: number;
  /** A sentence for people. It may quote an error. */
  readonly message: string;
}

/** What `checkHealth` gives. */
export interface Health {
  /** False if only a restart of the process is likely to help. */
  readonly live: boolean;
  /** False if the process should not be given work now. */
  readonly ready: boolean;
  /** The gravest kinds first, and within a kind in the order of the tree. */
  readonly problems: readonly HealthProblem[];
}

const KINDS_BY_GRAVITY: readonly ProblemKind[] = [
  'failed',
  'stuck',
  'stopping',
  'starting',
  'disconnected',
  'restarting',
  'failing',
  'slow',
];

/**
 * Says whether a loop and all that it owns are live and ready, and what is wrong. It changes nothing.
 *
 * `starting` names the loop that the others wait for, and not its groups or the members that it holds back. A resource,
 * a server or a program that waits out a backoff is `starting` as well as `restarting`. A member that was stopped has
 * no problems.
 *
 * @example
 * ```ts
 * import { checkHealth, type Loop } from 'loopwire';
 *
 * declare const app: Loop;
 *
 * for (const { path, kind, message } of checkHealth(app).problems) console.warn(path, kind, message);
 * ```
 */
export function checkHealth(loop: Loop): Health {
  if (!(loop instanceof Loop))
    throw invalidArgument(`checkHealth() takes one loop or group, not ${show(loop)}.`);
  const found = new Map<ProblemKind, [Loop, Finding | ChildFinding][]>();
  const add: Add = (where, finding) => {
    if (!finding) return;
    if (!found.get(finding.kind)?.push([where, finding])) found.set(finding.kind, [[where, finding]]);
  };
  const outOfService = findOutOfService(loop);
  add(loop, outOfService);
  const isReadyForWork = !outOfService && !findUnready(loop, add);
  if (loop.isRunning()) findFaults(loop, add);

  // Paths cost more than the whole check, so a healthy tree does without them.
  const paths = new Map<Loop, string>();
  if (found.size > 0) for (const node of nodesOf(loop)) paths.set(node.loop, node.path);
  // A child that is not live is killed, so its problems call for no restart of this process.
  const isFoundHere = (kind: ProblemKind): boolean =>
    found.get(kind)?.some(([, finding]) => !('path' in finding)) === true;
  return {
    live: !isFoundHere('failed') && !isFoundHere('stuck'),
    ready: isReadyForWork,
    problems: KINDS_BY_GRAVITY.flatMap((kind) => found.get(kind) ?? []).map(([where, finding]) => ({
      path: 'path' in finding && finding.path ? `${paths.get(where)}/${finding.path}` : paths.get(where)!,
      kind: finding.kind,
      since: finding.since,
      message: finding.message,
    })),
  };
}

type Add = (loop: Loop, finding: Finding | undefined) => void;

type Diagnosed = Loop & {
  [DIAGNOSE]?(): Finding | undefined;
  [DIAGNOSE_CHILD]?(): readonly ChildFinding[] | undefined;
};

/** The problem of a top loop that has not been started, or is on its way out. */
function findOutOfService(top: Loop): Finding | undefined {
  if (top.state === 'idle') {
    return {
      kind: 'starting',
      since: startingSince(top) ?? top[CLOCK].now(),
      message: 'It has not been started.',
    };
  }
  if (top.state === 'failed')
    return {
      kind: 'failed',
      since: top[ENDED_AT]!,
      message: `It has failed: ${messageOf(top[FAILURE]?.error)}`,
    };
  // A member whose first start was called off is stopped without having ended.
  if (top.state === 'stopped')
    return { kind: 'stopping', since: top[ENDED_AT] ?? top[CLOCK].now(), message: 'It has stopped.' };
  const [draining, stopping] = [drainingSince(top), stoppingSince(top)];
  if (stopping !== undefined)
    return { kind: 'stopping', since: draining ?? stopping, message: 'It is stopping.' };
  if (draining === undefined) return undefined;
  return {
    kind: 'stopping',
    since: draining,
    message: 'It goes on serving for its drainDelay, and will then stop.',
  };
}

/**
 * Adds the loops that keep this one from being ready, and returns whether there are any. A loop that is ready
 * answers for its members, which is why a set's tenants and a pool's spare workers never count.
 */
function findUnready(loop: Diagnosed, add: Add): boolean {
  if (isReady(loop)) return false;
  // A resource that is not ready because it is disconnected is added with the faults.
  if (loop[DIAGNOSE]?.()?.kind === 'disconnected') return true;
  const inChild = loop[DIAGNOSE_CHILD]?.();
  if (inChild) {
    for (const finding of inChild) if (finding.kind === 'starting') add(loop, finding);
    return inChild.some(({ kind }) => kind === 'starting' || kind === 'disconnected');
  }
  if (loop.isRunning() && isReadyWithMembers(loop)) {
    // Members that are held back are named only when no other member explains the wait.
    const members = loop[MEMBERS]();
    const isBegun = (member: Loop): boolean => member.isRunning() || restartingSince(member) !== undefined;
    const addAll = (some: Loop[]): boolean => some.filter((member) => findUnready(member, add)).length > 0;
    return addAll(members.filter(isBegun)) || addAll(members.filter((member) => !isBegun(member)));
  }
  // A job in its backoff takes nothing away from the service. A resource or a server in its backoff does.
  const restarting = restartingSince(loop);
  const since =
    startingSince(loop) ?? (restarting !== undefined && loop[HOLDS_BACK]() ? restarting : undefined);
  if (since === undefined) return false;
  const message = loop.isRunning() ? 'It is not ready yet.' : 'It is waiting to be started.';
  add(loop, { kind: 'starting', since, message });
  return true;
}

/** Whether a loop's readiness is only that of its members. A pool is a group with a rule of its own. */
function isReadyWithMembers(loop: Loop): boolean {
  return loop[IS_READY] === LoopGroup.prototype[IS_READY] || loop instanceof SingletonLoop;
}

/** A group acts on a member's failure only at its exit, so nothing mends a failed member that does not exit. */
function findHungFailure(loop: Loop): Finding | undefined {
  const [failure, since] = [loop[FAILURE], loop[STOPPING]?.overdueSince];
  if (!failure || since === undefined) return undefined;
  return {
    kind: 'stuck',
    since,
    message: `It does not stop after failing with: ${messageOf(failure.error)}`,
  };
}

/** Adds the problems of the loops that run or will be restarted. One that was stopped has left its problems behind. */
function findFaults(loop: Diagnosed, add: Add): void {
  const since = restartingSince(loop);
  if (since !== undefined) {
    const message = `It will be started again after failing with: ${messageOf(loop[FAILURE]?.error)}`;
    add(loop, { kind: 'restarting', since, message });
  } else if (!loop.isRunning()) {
    return;
  }
  add(loop, loop[DIAGNOSE]?.());
  for (const finding of loop[DIAGNOSE_CHILD]?.() ?? []) if (finding.kind !== 'starting') add(loop, finding);
  add(loop, loop[BODY_RUNS]?.overdue);
  add(loop, findHungFailure(loop));
  add(loop, findFailing(loop));
  const outage = clusterOutageOf(loop);
  if (outage) add(loop, { kind: 'disconnected', since: outage.since, message: outage.message });
  for (const member of loop[MEMBERS]()) findFaults(member, add);
}

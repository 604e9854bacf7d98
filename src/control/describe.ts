// Describes loops, errors and problems as plain data.
import {
  CronLoop,
  type HealthProblem,
  type Loop,
  type LoopStatus,
  OneTimeLoop,
  PeriodicLoop,
  SingletonLoop,
} from '../../loops/index.js';
import {
  CLOCK,
  type ClusterStatus,
  messageOf,
  PAUSES,
  readClusterStatus,
  startingSince,
  TIMETABLE,
} from '../../loops/internal.js';
import { WorkerLoop } from '../pool/worker-loop.js';
import { ProcessLoop } from '../process/program/process-loop.js';
import type { ErrorInfo, Listing, LoopInfo, ProblemInfo } from './api.js';
import { childTrees, relayedErrors } from './child-tree.js';
import { exactSpan } from './spans.js';
import type { Place } from './tree.js';

export const MAX_ERROR_CHARS = 1000;

/** What the cluster last said of each of its loops. */
const clusterStatuses = new WeakMap<Loop, ClusterStatus | undefined>();

/** Asks the children of these loops for news, so that `describe` has it. One that is busy is not waited for long. */
export async function refreshChildren(places: readonly Place[]): Promise<void> {
  const trees = new Set(places.map(({ loop }) => childTrees.get(loop)));
  await Promise.all([...trees].map(async (tree) => tree?.refresh()));
}

/** Asks the clusters of these loops for news, so that `describe` has it. It waits for about a second at most. */
export async function refreshClusters(places: readonly Place[]): Promise<void> {
  const loops = places.map(({ loop }) => loop);
  const statuses = await readClusterStatus(loops);
  for (const loop of loops)
    if (statuses.has(loop) || clusterStatuses.has(loop)) clusterStatuses.set(loop, statuses.get(loop));
}

export async function refresh(places: readonly Place[]): Promise<void> {
  await Promise.all([refreshChildren(places), refreshClusters(places)]);
}

/** Describes these loops, with the time on the clock of `top`. */
export function listingOf(places: readonly Place[], top: Loop): Listing {
  return { now: isoOf(top[CLOCK].now()), loops: places.map(describe) };
}

export function describe({ loop, depth, suffix, path, inChild, name: nameInChild }: Place): LoopInfo {
  if (inChild) return { ...inChild, path, name: nameInChild + suffix, depth };
  const { name, state, runs, failures, lastRun, nextRun, lastError, suspension, steps, queued } =
    loop.status();
  const isCandidate = loop instanceof SingletonLoop && loop.isRunning() && state !== 'stopping';
  // An error from inside a child is shown with the loop that had it.
  const hasOwnError = lastError !== undefined && !relayedErrors.has(lastError as object);
  const schedule = scheduleOf(loop);
  const childTree = childTrees.get(loop);
  return {
    path,
    name: name + suffix,
    depth,
    state,
    held: loop[PAUSES]?.isHeld === true,
    runs,
    failures,
    lastRun: lastRun ? { startedAt: isoOf(+lastRun.startedAt), duration: lastRun.duration ?? null } : null,
    // A very long wait ends beyond the range of dates, which makes the DateTime invalid.
    nextRun: nextRun?.isValid ? isoOf(+nextRun) : null,
    lastError: hasOwnError ? describeError(lastError) : null,
    pid: (loop instanceof WorkerLoop || loop instanceof ProcessLoop ? loop : childTree)?.pid ?? null,
    ...(startingSince(loop) !== undefined && { starting: true }),
    ...(isCandidate && { role: loop.isLeader ? 'leader' : 'standby' }),
    ...(childTree && { hasChild: true }),
    ...(childTree?.isSilent && { silent: true }),
    ...(schedule !== undefined && { schedule }),
    ...(suspension && { suspension: describeSuspension(suspension) }),
    ...(steps && { steps }),
    ...(queued && { queued }),
    ...(loop.isRunning() && describeCluster(clusterStatuses.get(loop))),
  };
}

function describeSuspension({
  since,
  until,
  reason,
}: NonNullable<LoopStatus['suspension']>): LoopInfo['suspension'] {
  return { since: isoOf(+since), ...(until && { until: isoOf(+until) }), ...(reason && { reason }) };
}

function describeCluster({ lastRun, leader }: ClusterStatus = {}): Pick<LoopInfo, 'clusterRun' | 'leader'> {
  if (!lastRun) return leader ? { leader } : {};
  const { startedAt, duration = null, outcome, host, pid } = lastRun;
  return {
    clusterRun: { startedAt: isoOf(startedAt), duration, outcome, host, pid },
    ...(leader && { leader }),
  };
}

function scheduleOf(loop: Loop): string | undefined {
  if (loop instanceof CronLoop) return `${loop.schedule.expression} (${loop.schedule.zone})`;
  if (loop instanceof OneTimeLoop) return `at ${isoOf(+loop.at)}`;
  if (!(loop instanceof PeriodicLoop)) return undefined;
  const intervalMs = loop[TIMETABLE].periodAt(loop[CLOCK].now());
  return intervalMs === Infinity ? 'on demand' : `every ${exactSpan(intervalMs)}`;
}

/** Leaves out the stack and the error's other fields, since they may hold secrets. */
export function describeError(error: unknown): ErrorInfo {
  const { name, code, cause }: { name?: unknown; code?: unknown; cause?: unknown } =
    error instanceof Error ? error : {};
  const [what, why] = [messageOf(error), cause instanceof Error ? messageOf(cause) : ''];
  return {
    name: typeof name === 'string' ? name : 'Error',
    message: (what.includes(why) ? what : `${what}: ${why}`).slice(0, MAX_ERROR_CHARS),
    ...((typeof code === 'string' || typeof code === 'number') && { code }),
  };
}

export function describeProblem({ path, kind, since, message }: HealthProblem): ProblemInfo {
  return { path, kind, since: isoOf(since), message: message.slice(0, MAX_ERROR_CHARS) };
}

export const isoOf = (epochMs: number): string => new Date(epochMs).toISOString();

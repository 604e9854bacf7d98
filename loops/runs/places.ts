// `runsAtOnce`: a run needs a place in the limit of every group and set above its loop.
import type { Cancellation } from '../cancellation/token.js';
import { OWNER, PLACE, RUN_LIMIT } from '../lifecycle/keys.js';
import { Deferred } from '../support/deferred.js';
import { requireCount } from '../support/errors.js';

/** @internal What places need from a loop. */
export interface LimitedLoop {
  readonly [OWNER]: LimitedLoop | undefined;
  readonly [RUN_LIMIT]?: RunLimit;
  [PLACE]?: Place;
}

/** @internal The `runsAtOnce` of one group or set. */
export interface RunLimit {
  room: number;
  /**
   * Of an outermost limit: the runs that wait, oldest first, by their innermost limit. Those of one queue need the
   * same limits, so only the first of each can be next.
   */
  readonly queues: Map<RunLimit, Set<Place>>;
}

/** @internal The place that one run has, or waits for. */
export interface Place {
  /** Innermost first. */
  readonly limits: readonly RunLimit[];
  readonly order: number;
  isQueued: boolean;
  onAdmitted: () => void;
}

let lastOrder = 0;

/** @internal The limit that a `runsAtOnce` option asks for, if any. */
export function toRunLimit(runsAtOnce: number | undefined): RunLimit | undefined {
  if (runsAtOnce === undefined || requireCount(runsAtOnce, 'runsAtOnce', 1) === Infinity) return undefined;
  return { room: runsAtOnce, queues: new Map() };
}

/**
 * @internal Whether the loop has a place now, or needs none. If not, it is queued, and `onAdmitted` is called when it
 * has one. Asking again keeps its position.
 */
export function askForPlace(loop: LimitedLoop, onAdmitted: () => void): boolean {
  const known = loop[PLACE];
  if (known) {
    known.onAdmitted = onAdmitted;
    return !known.isQueued;
  }
  const limits: RunLimit[] = [];
  for (let owner = loop[OWNER]; owner; owner = owner[OWNER])
    if (owner[RUN_LIMIT]) limits.push(owner[RUN_LIMIT]);
  if (limits.length === 0) return true;

  const place = { limits, order: ++lastOrder, isQueued: !limits.every(hasRoom), onAdmitted };
  loop[PLACE] = place;
  if (place.isQueued) enqueue(place);
  else for (const limit of limits) limit.room--;
  return !place.isQueued;
}

/** @internal Whether any group or set above the loop has a limit. */
export function isLimited({ [OWNER]: owner }: LimitedLoop): boolean {
  return owner !== undefined && (owner[RUN_LIMIT] !== undefined || isLimited(owner));
}

/** @internal Resolves when the loop has a place. If it is cancelled first, it rejects and the loop leaves the queue. */
export async function waitForPlace(loop: LimitedLoop, cancellation: Cancellation): Promise<void> {
  const admitted = new Deferred();
  if (askForPlace(loop, admitted.resolve)) return;
  const unsubscribe = cancellation.subscribe(admitted.reject);
  try {
    await admitted.promise;
    cancellation.throwIfRequested();
  } catch (error) {
    freePlace(loop);
    throw error;
  } finally {
    unsubscribe();
  }
}

/** @internal Gives up the loop's place, or its position in the queue. It does nothing if there is neither. */
export function freePlace(loop: LimitedLoop): void {
  const place = loop[PLACE];
  if (!place) return;
  loop[PLACE] = undefined;
  if (place.isQueued) return dequeue(place);
  for (const limit of place.limits) limit.room++;
  const outermost = place.limits.at(-1)!;
  for (let next = findNext(outermost); next; next = findNext(outermost)) {
    dequeue(next);
    for (const limit of next.limits) limit.room--;
    next.onAdmitted();
  }
}

/** @internal Lets a loop that waits for a place go on without one. */
export function waivePlace(loop: LimitedLoop): void {
  const place = loop[PLACE];
  if (!place?.isQueued) return;
  freePlace(loop);
  place.onAdmitted();
}

function hasRoom(limit: RunLimit): boolean {
  return limit.room > 0;
}

/** The oldest run that has room in all of its limits. */
function findNext(outermost: RunLimit): Place | undefined {
  if (!hasRoom(outermost)) return undefined;
  let next: Place | undefined;
  for (const [first] of outermost.queues.values()) {
    if (first!.order < (next?.order ?? Infinity) && first!.limits.every(hasRoom)) next = first;
  }
  return next;
}

function enqueue(place: Place): void {
  const { queues } = place.limits.at(-1)!;
  const innermost = place.limits[0]!;
  queues.set(innermost, (queues.get(innermost) ?? new Set<Place>()).add(place));
}

function dequeue(place: Place): void {
  const { queues } = place.limits.at(-1)!;
  const queue = queues.get(place.limits[0]!)!;
  place.isQueued = false;
  queue.delete(place);
  if (queue.size === 0) queues.delete(place.limits[0]!);
}

// Whether a loop is ready, and how a change of that reaches its owner and the callers of whenReady().
import { IS_READY, MEMBERS, MEMBERSHIP, OWNER, STOPPING } from './keys.js';

/** What a loop needs from its place in a running group or set. */
export interface MembershipLink {
  /** Whether the owner is going to start the loop, or has yet to decide on its restart. */
  readonly mayStart: boolean;
  /** Whether the start that is ending, or has ended, is to be followed by a restart, as far as is known now. */
  readonly mayRestart: boolean;
  /** Whether no other member has the loop's name. */
  readonly hasOwnName: boolean;
  /** Since when, in epoch milliseconds, the loop has waited for its first start. */
  readonly waitingSince: number | undefined;
  /** Since when, in epoch milliseconds, the loop has waited out a backoff. */
  readonly restartingSince: number | undefined;
  /** The loop's own `stop()` was called. If that calls off a start, `markStopped` is called. */
  onStop(markStopped: () => void): void;
  /** Keeps a signal for a loop that waits for its first start, or behind those that did. Returns whether it did. */
  takeEarlySignal(value: unknown): boolean;
  onReadinessChange(): void;
}

/** @internal What readiness needs from a loop. */
export interface ReadyLoop {
  readonly [OWNER]: ReadyLoop | undefined;
  readonly [MEMBERSHIP]: MembershipLink | undefined;
  readonly [STOPPING]: object | undefined;
  isRunning(): boolean;
  [IS_READY](): boolean;
  [MEMBERS](): readonly ReadyLoop[];
}

/** `isCalledOff` means that the loop, or a group around it, was told to stop or was removed. */
type Watcher = (isCalledOff: boolean) => void;

/** @internal What MEMBERSHIP gives. It is kept here, so that a loop outside any group pays no memory for it. */
export const memberships = new WeakMap<ReadyLoop, MembershipLink>();
const watchers = new WeakMap<ReadyLoop, Set<Watcher>>();
let watcherCount = 0;
const drains = new WeakMap<ReadyLoop, number>();

/** @internal Whether the loop runs and is not stopping. */
export function isUp(loop: Pick<ReadyLoop, 'isRunning' | typeof STOPPING>): boolean {
  return loop.isRunning() && !loop[STOPPING];
}

/** @internal Whether this loop or one above it is stopping. */
export function isStopComing(loop: ReadyLoop | undefined): boolean {
  return loop !== undefined && (loop[STOPPING] !== undefined || isStopComing(loop[OWNER]));
}

/** @internal What `status().ready` gives. */
export function isReady(loop: ReadyLoop): boolean {
  return isUp(loop) && loop[IS_READY]() && !drains.has(loop);
}

/** @internal Call this when the answer of a loop's IS_READY may have changed. Starts and stops do it themselves. */
export function announceReadiness(loop: ReadyLoop): void {
  if (watcherCount > 0) watchers.get(loop)?.forEach((watcher) => watcher(false));
  if (loop[MEMBERSHIP]) loop[MEMBERSHIP].onReadinessChange();
  else if (loop[OWNER]) announceReadiness(loop[OWNER]);
}

/** @internal Tells those who wait for this loop, or for one inside it, that it may never become ready. */
export function announceEnd(loop: ReadyLoop, isCalledOff = false): void {
  if (watcherCount === 0) return;
  watchers.get(loop)?.forEach((watcher) => watcher(isCalledOff));
  for (const member of loop[MEMBERS]()) announceEnd(member, isCalledOff);
}

/** @internal Calls back after each announcement about this loop. Returns the function that ends that. */
export function watchReadiness(loop: ReadyLoop, watcher: Watcher): () => void {
  const ofLoop = watchers.get(loop) ?? new Set();
  watchers.set(loop, ofLoop.add(watcher));
  watcherCount++;
  return () => {
    if (ofLoop.delete(watcher)) watcherCount--;
  };
}

/** @internal Makes a loop not ready from `since` on, though it goes on serving. `undefined` ends that. */
export function setDraining(loop: ReadyLoop, since: number | undefined): void {
  if (since === undefined) drains.delete(loop);
  else drains.set(loop, since);
  announceReadiness(loop);
}

/** @internal When, in epoch milliseconds, the `drainDelay` of this loop or of one above it began. */
export function drainingSince(loop: ReadyLoop): number | undefined {
  return drains.get(loop) ?? (loop[OWNER] && drainingSince(loop[OWNER]));
}

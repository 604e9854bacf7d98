// What a ChildLoop and its child agree on. Beside the channel of any child, they share a session for the tree and a
// file. Both are apart from the user's session, so no pause, backlog or framing of that one gets in their way.
import { type ChildFinding, PAST_GRACE_MS, type StoredSuspension } from '../../loops/internal.js';
import type { Action, EventInfo, LoopInfo, Result } from '../control/api.js';

/** Identifies the shared file. Whatever the child starts may inherit the variable, but does not have that file. */
export const PARENT_VARIABLE = 'LOOPWIRE_PARENT';

// These follow the descriptors of the channel, and like those are not passed on to the child's own children.
export const TREE_FD = 14;
export const FILE_FD = 15;

/**
 * How long this process's children get to exit once a grace has run out. It halves with each generation, so that a
 * child has killed its own before it is killed itself.
 */
export const pastGrace = { ms: PAST_GRACE_MS };

/** What the child must know before it starts its tree. It reads that from the shared file. */
export interface StartSettings {
  /** The path of the ChildLoop. */
  readonly path: string;
  readonly isHeld: boolean;
  /** The loops that the command had paused in the previous process. */
  readonly holds: readonly string[];
  readonly isWatched: boolean;
  /** Whether values go through `v8Serializer`. */
  readonly usesV8: boolean;
  /** How long the child may outlive its parent. */
  readonly graceMs: number;
  /** How long the child's own children get to exit once a grace has run out. */
  readonly pastGraceMs: number;
}

/** What has changed in the child's tree since the last report. A loop is described before `paths` lists it. */
export interface Report {
  readonly health?: { readonly isReady: boolean; readonly problems: readonly ChildFinding[] };
  /** All paths in their order, if a loop has come or gone. */
  readonly paths?: readonly string[];
  readonly changed?: readonly LoopInfo[];
}

/** An error that a loop survived. */
export interface ErrorNote {
  /** The whole path, from the outermost process down. */
  readonly path: string;
  /** As `errorToText` gives it. */
  readonly error: string;
  /** Whether the child's program has dealt with it, so that it is not to be printed. */
  readonly isHandled: boolean;
}

/** The messages that a child takes. */
export interface ToChild {
  hold(): void;
  /** Ends the hold, and leaves the loops' own waits and holds alone. */
  lift(): void;
  resume(): void;
  stop(graceMs: number): void;
  watch(isWatched: boolean): void;
  /** The rest are requests. */
  signal(value: unknown): void;
  refresh(): void;
  act(action: Action): Result;
  /** Stores a suspension, or ends it, and gives how many loops that reached. */
  suspend(suspension?: StoredSuspension): number;
}

/** The events that a parent takes. */
export interface ToParent {
  /** The child has given its tree, which needs this grace if the parent dies. */
  joined(graceMs: number): void;
  report(report: Report): void;
  events(events: readonly EventInfo[]): void;
  error(note: ErrorNote): void;
  /** The tree has ended. `failure` is as `errorToText` gives it. */
  ended(end: { readonly failure?: string }): void;
}

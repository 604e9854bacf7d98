// What the command and the page need of a loop that runs a tree in a child process.
import type { Loop } from '../../loops/index.js';
import { Channel, OWNER } from '../../loops/internal.js';
import type { RequestOptions } from '../session/types.js';
import type { Action, EventInfo, LoopInfo, Result } from './api.js';

/** A child's tree, as its parent knows it. Paths and depths count from the child's top loop. */
export interface ChildTree {
  /** The id of the process, while there is one. */
  readonly pid: number | undefined;
  /** Whether the child has given its tree, and that has not ended. */
  readonly isUp: boolean;
  /** Whether the child has let a refresh go unanswered, as one does that computes or is frozen. */
  readonly isSilent: boolean;
  /** The loops as they were last reported, each before its members. They outlast the process. */
  readonly loops: readonly LoopInfo[];
  /** The paths of the loops that the command has paused. The next process begins with these holds. */
  holds: readonly string[];
  /** Brings `loops` up to date, unless the child is too busy to answer soon. Never rejects. */
  refresh(): Promise<void>;
  /** Has the child carry out an action, once it has given its tree. `loops` is up to date when that has ended. */
  act(action: Action, options: RequestOptions): Promise<Result>;
}

/** The tree of each ChildLoop. */
export const childTrees = new WeakMap<Loop, ChildTree>();

/** The errors that ChildLoops have reported for loops in their children, with the form in which they came. */
export const relayedErrors = new WeakMap<object, { readonly path: string; readonly error: string }>();

/** Gets events from inside the child of `owner`. */
type Follower = (owner: Loop, events: readonly EventInfo[]) => void;

const followers = new WeakMap<Loop, Set<Follower>>();

/** Tells of each follower that comes or goes. Events slow a child's runs, so it sends them only while it is followed. */
export const followerChanges = new Channel<void>();

/** Follows the children of `top` and of the loops below it. Returns the function that ends that. */
export function followChildren(top: Loop, follower: Follower): () => void {
  const ofTop = followers.get(top) ?? new Set();
  followers.set(top, ofTop.add(follower));
  followerChanges.next();
  return () => {
    ofTop.delete(follower);
    followerChanges.next();
  };
}

/** Those who follow this loop or one above it. */
export function followersOf(loop: Loop | undefined): Follower[] {
  return loop ? [...(followers.get(loop) ?? []), ...followersOf(loop[OWNER])] : [];
}

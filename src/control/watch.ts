// The server's side of `watch`. Events go into a bounded list, so a slow watcher never slows a loop down.
import {
  type Cancellation,
  delay,
  type Loop,
  type LoopEvent,
  type LoopState,
  race,
} from '../../loops/index.js';
import { CallbackLoop, CLOCK, isCancellation, nodesOf, OWNER, subjectsOf } from '../../loops/internal.js';
import type { EventInfo, Update } from './api.js';
import { followChildren, relayedErrors } from './child-tree.js';
import { describeError, isoOf, listingOf, refreshChildren, refreshClusters } from './describe.js';
import { type Place, placesOf, placesUnder } from './tree.js';

const INTERVAL_MS = 100;
/** Updates of a large tree come less often, so that making them takes about a twentieth of the time. */
const WAIT_PER_WORK = 20;
/** A watcher that has not read for this long is unsubscribed, since events cost each run some microseconds. */
const STALL_MS = 1000;
/** The most events kept between two updates. The limit for each loop keeps a busy one from crowding out the others. */
const MAX_EVENTS_PER_LOOP = 200;
const MAX_EVENTS = 5000;

/** How often a live table asks other processes for what they do not send by themselves. */
const REFRESH_CHILDREN_MS = 750;
const REFRESH_CLUSTERS_MS = 2000;

const isRunningOrPaused = (state: LoopState | undefined): boolean =>
  state === 'running' || state === 'paused';

/** The events since the last update. */
class Backlog {
  /** `owner` is the loop above the one that had the event. For an event from a child, it is the ChildLoop. */
  #events: { event: LoopEvent | EventInfo; owner: Loop | undefined }[] = [];
  #counts = new Map<Loop, { kept: number; dropped: number }>();
  readonly #states: WeakMap<Loop, LoopState>;

  constructor(loops: readonly Loop[]) {
    this.#states = new WeakMap(loops.map((loop) => [loop, loop.state]));
  }

  add(event: LoopEvent): void {
    const { loop } = event;
    if (event.type === 'state' && loop instanceof CallbackLoop) {
      const before = this.#states.get(loop);
      this.#states.set(loop, event.state);
      // These changes only repeat what the run-start and run-end events say.
      if (isRunningOrPaused(before) && isRunningOrPaused(event.state)) return;
    }
    // The child sends such an error as an event of the loop that had it.
    if (event.type === 'error' && relayedErrors.has(event.error as object)) return;
    if (this.#admit(loop, MAX_EVENTS_PER_LOOP)) this.#events.push({ event, owner: loop[OWNER] });
  }

  /** The child has applied the limit for each loop. */
  addFromChild(owner: Loop, event: EventInfo): void {
    if (this.#admit(owner, Infinity)) this.#events.push({ event, owner });
  }

  take(pathOf: (loop: Loop | undefined) => string | undefined): EventInfo[] {
    const taken: EventInfo[] = [];
    for (const { event, owner } of this.#events.splice(0)) {
      if ('loop' in event) {
        // A pool's peer is not listed, so its errors count as the pool's.
        const path = pathOf(event.loop) ?? (event.type === 'error' ? pathOf(owner) : undefined);
        if (path !== undefined) taken.push(describeEvent(event, path));
      } else if (pathOf(owner) !== undefined) {
        taken.push({ ...event, path: `${pathOf(owner)}/${event.path}` });
      }
    }
    for (const [loop, { dropped: count }] of this.#counts) {
      const path = pathOf(loop) ?? pathOf(loop[OWNER]);
      if (count > 0 && path) taken.push({ at: isoOf(loop[CLOCK].now()), path, type: 'dropped', count });
    }
    this.#counts.clear();
    return taken;
  }

  /** Counts an event of this loop as kept or as dropped, and returns whether it is kept. */
  #admit(loop: Loop, limit: number): boolean {
    let count = this.#counts.get(loop);
    if (!count) this.#counts.set(loop, (count = { kept: 0, dropped: 0 }));
    const hasRoom = count.kept < limit && this.#events.length < MAX_EVENTS;
    count[hasRoom ? 'kept' : 'dropped']++;
    return hasRoom;
  }
}

function describeEvent(event: LoopEvent, path: string): EventInfo {
  const info: Record<string, unknown> = { path, ...event, at: isoOf(event.at) };
  delete info.loop;
  if ('error' in event) info.error = describeError(event.error);
  if ('scheduledAt' in event) info.scheduledAt = isoOf(+event.scheduledAt);
  if ('through' in event) info.through = isoOf(+event.through!);
  return info as EventInfo;
}

export interface Watcher {
  /** The loop under `root` that it follows. */
  readonly top: Place;
  readonly withListing: boolean;
  /** Resolves when the connection can take another update. */
  readonly send: (update: Update) => Promise<unknown>;
  readonly signal: Cancellation;
}

/** Sends a first update at once, and a last one when the signal comes. */
export async function watch(root: Loop, { top, withListing, send, signal }: Watcher): Promise<void> {
  const backlog = new Backlog(nodesOf(top.loop).map(({ loop }) => loop));
  let hasEvents = true;
  const subscribe = (): (() => void) => collect(top, backlog, () => (hasEvents = true));
  let unsubscribe = subscribe();
  /** When a watcher that had stopped reading was unsubscribed. */
  let since: string | undefined;
  const [areChildrenDue, areClustersDue] = [trueOnceIn(REFRESH_CHILDREN_MS), trueOnceIn(REFRESH_CLUSTERS_MS)];
  const now = (): string => isoOf(top.loop[CLOCK].now());
  /** A loop keeps its path after it has left the tree, since its last events are sent only then. */
  const paths = new WeakMap<Loop, string>();

  const update = (): Promise<unknown> => {
    if (!hasEvents && !withListing) return Promise.resolve();
    const places = placesOf(root);
    for (const { loop, path, inChild } of places) if (!inChild) paths.set(loop, path);
    const events = backlog.take((loop) => loop && paths.get(loop));
    if (since) events.push({ at: now(), path: top.path, type: 'gap', since });
    [hasEvents, since] = [false, undefined];
    if (!withListing) return send({ events });
    const shown = placesUnder(places, top);
    if (areChildrenDue()) void refreshChildren(shown);
    if (areClustersDue()) void refreshClusters(shown);
    return send({ events, listing: listingOf(shown, top.loop) });
  };
  const onStall = (): void => {
    unsubscribe();
    since = now();
    hasEvents = true;
  };
  try {
    for (;;) {
      const began = performance.now();
      const drained = update();
      const wait = Math.max(INTERVAL_MS, WAIT_PER_WORK * (performance.now() - began));
      const stall = setTimeout(onStall, STALL_MS).unref();
      await race([drained], { signal }).finally(() => clearTimeout(stall));
      if (since) unsubscribe = subscribe();
      else await delay(wait, { signal, unref: true });
    }
  } catch (error) {
    if (!isCancellation(error)) throw error;
    void update();
  } finally {
    unsubscribe();
  }
}

/** Gives a function that returns `true` at its first call, and then at most once in this span. */
function trueOnceIn(ms: number): () => boolean {
  let dueAt = 0;
  return () => {
    const isDue = performance.now() >= dueAt;
    if (isDue) dueAt = performance.now() + ms;
    return isDue;
  };
}

/** Adds the events of `top` and of the loops under it to the backlog. Returns the function that ends that. */
function collect({ loop, inChild, suffix }: Place, backlog: Backlog, onEvent: () => void): () => void {
  // The paths of a loop's members go on from its own without its number.
  const prefix = inChild ? `${inChild.path.slice(0, inChild.path.length - suffix.length)}/` : '';
  const unfollow = followChildren(loop, (owner, events) => {
    for (const event of events)
      if (event.path === inChild?.path || event.path.startsWith(prefix)) backlog.addFromChild(owner, event);
    onEvent();
  });
  if (inChild) return unfollow;
  const unobserve = subjectsOf(loop).events.observe((event) => {
    backlog.add(event);
    onEvent();
  });
  return () => {
    unfollow();
    unobserve();
  };
}

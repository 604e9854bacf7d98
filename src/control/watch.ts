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
import { describeError, isoOf, listingOf } from './tree.js';

const INTERVAL_MS = 100;
/** Updates of a large tree come less often, so that making them takes about a twentieth of the time. */
const WAIT_PER_WORK = 20;
/** A watcher that has not read for this long is unsubscribed, since events cost each run some microseconds. */
const STALL_MS = 1000;
/** The most events kept between two updates. The limit for each loop keeps a busy one from crowding out the others. */
const MAX_EVENTS_PER_LOOP = 200;
const MAX_EVENTS = 5000;

const isRunningOrPaused = (state: LoopState | undefined): boolean =>
  state === 'running' || state === 'paused';

/** The events since the last update. */
class Backlog {
  #events: { event: LoopEvent; owner: Loop | undefined }[] = [];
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
    let count = this.#counts.get(loop);
    if (!count) this.#counts.set(loop, (count = { kept: 0, dropped: 0 }));
    if (count.kept >= MAX_EVENTS_PER_LOOP || this.#events.length >= MAX_EVENTS) return void count.dropped++;
    count.kept++;
    this.#events.push({ event, owner: loop[OWNER] });
  }

  take(pathOf: (loop: Loop | undefined) => string | undefined): EventInfo[] {
    const taken: EventInfo[] = [];
    for (const { event, owner } of this.#events.splice(0)) {
      // A pool's peer is not listed, so its errors count as the pool's.
      const path = pathOf(event.loop) ?? (event.type === 'error' ? pathOf(owner) : undefined);
      if (path !== undefined) taken.push(describeEvent(event, path));
    }
    for (const [loop, { dropped: count }] of this.#counts) {
      const path = pathOf(loop) ?? pathOf(loop[OWNER]);
      if (count > 0 && path) taken.push({ at: isoOf(loop[CLOCK].now()), path, type: 'dropped', count });
    }
    this.#counts.clear();
    return taken;
  }
}

function describeEvent(event: LoopEvent, path: string): EventInfo {
  const info: Record<string, unknown> = { path, ...event, loop: undefined, at: isoOf(event.at) };
  if ('error' in event) info.error = describeError(event.error);
  if ('scheduledAt' in event) info.scheduledAt = isoOf(+event.scheduledAt);
  if ('through' in event) info.through = isoOf(+event.through!);
  return info as EventInfo;
}

export interface Watcher {
  /** The loop under `root` that it follows. */
  readonly top: Loop;
  readonly withListing: boolean;
  /** Resolves when the connection can take another update. */
  readonly send: (update: Update) => Promise<unknown>;
  readonly signal: Cancellation;
}

/** Sends a first update at once, and a last one when the signal comes. */
export async function watch(root: Loop, { top, withListing, send, signal }: Watcher): Promise<void> {
  const backlog = new Backlog(nodesOf(top).map(({ loop }) => loop));
  let hasEvents = true;
  const subscribe = (): (() => void) =>
    subjectsOf(top).events.observe((event) => ((hasEvents = true), backlog.add(event)));
  let unsubscribe = subscribe();
  /** When a watcher that had stopped reading was unsubscribed. */
  let since: string | undefined;
  const now = (): string => isoOf(top[CLOCK].now());
  /** A loop keeps its path after it has left the tree, since its last events are sent only then. */
  const paths = new WeakMap<Loop, string>();

  const update = (): Promise<unknown> => {
    if (!hasEvents && !withListing) return Promise.resolve();
    const nodes = nodesOf(root);
    for (const { loop, path } of nodes) paths.set(loop, path);
    const events = backlog.take((loop) => loop && paths.get(loop));
    if (since) events.push({ at: now(), path: paths.get(top)!, type: 'gap', since });
    [hasEvents, since] = [false, undefined];
    return send({ events, listing: withListing ? listingOf(nodes, top) : undefined });
  };
  try {
    for (;;) {
      const began = performance.now();
      const drained = update();
      const wait = Math.max(INTERVAL_MS, WAIT_PER_WORK * (performance.now() - began));
      const stall = setTimeout(() => (unsubscribe(), (since = now()), (hasEvents = true)), STALL_MS).unref();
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

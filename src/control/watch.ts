// The server's side of `watch`. A loop only ever adds to a bounded list; the watcher's pace is nobody else's.
import {
  type Cancellation,
  delay,
  type Loop,
  type LoopEvent,
  type LoopState,
  race,
} from '../../loops/index.js';
import { CallbackLoop, CLOCK, isCancellation, OWNER, subjectsOf } from '../../loops/internal.js';
import type { EventInfo, Update } from './api.js';
import { describeError, entriesOf, isoOf, listingOf } from './tree.js';

const INTERVAL_MS = 100;
/** Updates of a large tree come less often, so that making them takes about a twentieth of the time. */
const REST_PER_WORK = 20;
/** Making events takes a loop some microseconds a run. It stops doing so for a watcher that is this far behind. */
const STALL_MS = 1000;
/** Between two updates. The first keeps a busy loop from crowding out the others. */
const MAX_EVENTS_OF_ONE = 200;
const MAX_EVENTS = 5000;

const isAtWork = (state: LoopState | undefined): boolean => state === 'running' || state === 'paused';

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
      // The start and the end of each run say the same.
      if (isAtWork(before) && isAtWork(event.state)) return;
    }
    let count = this.#counts.get(loop);
    if (!count) this.#counts.set(loop, (count = { kept: 0, dropped: 0 }));
    if (count.kept >= MAX_EVENTS_OF_ONE || this.#events.length >= MAX_EVENTS) return void count.dropped++;
    count.kept++;
    this.#events.push({ event, owner: loop[OWNER] });
  }

  take(paths: ReadonlyMap<Loop | undefined, string>): EventInfo[] {
    const taken: EventInfo[] = [];
    for (const { event, owner } of this.#events.splice(0)) {
      // A pool's peer is not listed, so its errors count as the pool's.
      const path = paths.get(event.loop) ?? (event.type === 'error' ? paths.get(owner) : undefined);
      if (path !== undefined) taken.push(describeEvent(event, path));
    }
    for (const [loop, { dropped: count }] of this.#counts) {
      const path = paths.get(loop) ?? paths.get(loop[OWNER]);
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
  /** Resolves when there is room for more. */
  readonly send: (update: Update) => Promise<unknown>;
  readonly signal: Cancellation;
}

/** Sends a first update at once, and a last one when the signal comes. */
export async function watch(root: Loop, { top, withListing, send, signal }: Watcher): Promise<void> {
  const backlog = new Backlog(entriesOf(top).map(({ loop }) => loop));
  let hasNews = true;
  const subscribe = (): (() => void) =>
    subjectsOf(top).events.observe((event) => ((hasNews = true), backlog.add(event)));
  let unsubscribe = subscribe();
  /** When a watcher that had stopped reading was unsubscribed. */
  let since: string | undefined;
  const now = (): string => isoOf(top[CLOCK].now());

  const update = (): Promise<unknown> => {
    if (!hasNews && !withListing) return Promise.resolve();
    const entries = entriesOf(root);
    const paths = new Map(entries.map(({ loop, path }) => [loop, path]));
    const events = backlog.take(paths);
    if (since) events.push({ at: now(), path: paths.get(top)!, type: 'gap', since });
    [hasNews, since] = [false, undefined];
    return send({ events, listing: withListing ? listingOf(entries, top) : undefined });
  };
  try {
    for (;;) {
      const began = performance.now();
      const room = update();
      const rest = Math.max(INTERVAL_MS, REST_PER_WORK * (performance.now() - began));
      const stall = setTimeout(() => (unsubscribe(), (since = now()), (hasNews = true)), STALL_MS).unref();
      await race([room], { signal }).finally(() => clearTimeout(stall));
      if (since) unsubscribe = subscribe();
      else await delay(rest, { signal, unref: true });
    }
  } catch (error) {
    if (!isCancellation(error)) throw error;
    void update();
  } finally {
    unsubscribe();
  }
}

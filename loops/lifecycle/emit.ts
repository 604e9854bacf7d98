import { printable } from '../support/errors.js';
import type { EventDetail, LoopEvent, LoopState } from './events.js';
import { CLOCK, SUBJECTS, OWNER, STATS } from './keys.js';
import type { Loop } from '../loop.js';
import { Channel, together } from '../support/channel.js';
import { telemetry } from '../support/telemetry.js';

/** The channels of one loop, made when it is first observed. */
export class LoopSubjects {
  readonly states: Channel<LoopState>;
  readonly events = new Channel<LoopEvent>();

  constructor(loop: Loop) {
    this.states = new Channel(() => [loop.state]);
  }
}

export function subjectsOf(loop: Loop): LoopSubjects {
  return (loop[SUBJECTS] ??= new LoopSubjects(loop));
}

/** Whether an event of this loop would reach anyone. Hot paths ask before they build one. */
export function isObserved(loop: Loop | undefined): boolean {
  if (telemetry.current) return true;
  for (; loop; loop = loop[OWNER]) if (loop[SUBJECTS]?.events.isObserved) return true;
  return false;
}

/** Sends an event to the subscribers of a loop and of the groups above it. */
export function emit(source: Loop, detail: EventDetail): void {
  if (!isObserved(source)) return;
  const event: LoopEvent = { ...detail, loop: source, at: source[CLOCK].now() };
  telemetry.current?.onEvent(event);
  together(() => {
    for (let loop: Loop | undefined = source; loop; loop = loop[OWNER]) loop[SUBJECTS]?.events.next(event);
  });
}

export function emitState(loop: Loop, state: LoopState, failure?: { error: unknown }): void {
  together(() => {
    loop[SUBJECTS]?.states.next(state);
    emit(loop, { type: 'state', state, ...failure });
  });
}

/** What `report` prints in place of an error whose details are on stderr already. */
export const briefReports = new WeakMap<object, string>();

/** In a ChildLoop's process: takes errors to the parent. It gives `true` for one that need not be printed here. */
export const errorOutlet: { current?: (source: Loop, error: unknown, handled: boolean) => boolean } = {};

/** Reports an error that the loop survives. It is printed unless it is `handled` or a user subscribes to it. */
export function report(source: Loop, error: unknown, handled = false): void {
  source[STATS].lastError = error;
  let path = '';
  for (let loop: Loop | undefined = source; loop; loop = loop[OWNER]) {
    handled ||= loop[SUBJECTS]?.events.hasUsers === true;
    path = path ? `${loop.toString()}/${path}` : loop.toString();
  }
  if (errorOutlet.current?.(source, error, handled)) handled = true;
  if (!handled) console.error('%s', `[${printable(path)}]`, briefReports.get(error as object) ?? error);
  emit(source, { type: 'error', error });
}

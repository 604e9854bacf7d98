import type { Frame } from '../wire/frame.js';
import type { Connection } from './connection.js';
import type { SessionSettings } from './options.js';
import { CLOSED } from './outbox.js';
import { encodeEvent } from './session.js';
import type { NotifyOptions, SendResult } from './types.js';

/** Sends one event on each connection. Gives, for each that was open, the promise of its having room again. */
export function sendToAll(
  connections: Iterable<Connection>,
  what: unknown,
  value: unknown,
  options: NotifyOptions | undefined,
): Promise<SendResult>[] {
  const targets = [...connections];
  // Encoded before anything is sent, so that a bad value reaches nobody, and once for sessions that are alike.
  const frames = new Map<SessionSettings, Frame>();
  for (const target of targets) {
    if (!frames.has(target.settings)) frames.set(target.settings, encodeEvent(target, what, value, options));
  }
  return targets.map((target) => target.send(frames.get(target.settings)!)).filter((room) => room !== CLOSED);
}

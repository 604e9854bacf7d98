import type { Encoder } from '../session/sending/callee.js';
import { CLOSED } from '../session/sending/outbox.js';
import type { SessionInside } from '../session/session.js';
import type { SessionSettings } from '../session/settings.js';
import type { SendResult } from '../session/types.js';
import type { Frame } from '../wire/frame.js';

/** Sends one event on each session. Gives, for each that was open, the promise of its having room again. */
export function sendToAll(
  sessions: Iterable<SessionInside>,
  encode: (codec: Encoder) => Frame,
): Promise<SendResult>[] {
  const targets = [...sessions];
  // Encoded before anything is sent, so that a bad value reaches nobody, and once for sessions that are alike.
  const frames = new Map<SessionSettings, Frame>();
  for (const { codec } of targets) {
    if (!frames.has(codec.settings)) frames.set(codec.settings, encode(codec));
  }
  return targets
    .map((target) => target.send(frames.get(target.codec.settings)!))
    .filter((room) => room !== CLOSED);
}

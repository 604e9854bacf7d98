import { messageOf, show } from '../../../loops/internal.js';

/**
 * - `unreachable`: no answer came, so the command may or may not have run.
 * - `unfit`: the server answered that it cannot serve now, as a replica does, or one that rejects the password.
 * - `refused`: the server refused this one command, and sending it again would not help.
 */
type FaultKind = 'unreachable' | 'unfit' | 'refused';

/** @internal Why a call failed. It has no `cause`, as a driver's error may hold a password or a checkpoint. */
export class ServerFault extends Error {
  readonly kind: FaultKind;

  constructor(kind: FaultKind, why: unknown) {
    // Node gives a refused connection to a name with several addresses a code and no message.
    super((messageOf(why) || show((why as { code?: unknown }).code)).replace(/(?<![.\s])[.\s]+$/, ''));
    this.kind = kind;
  }
}

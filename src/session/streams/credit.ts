import type { Frame } from '../../wire/frame.js';
import { CREDIT, STREAM_HEADER } from '../../wire/protocol.js';
import { noteAbout } from '../notes.js';

/** How much a consumer allows its producer to send. An item may go while both numbers are above zero. */
export interface Credit {
  readonly items: number;
  /** Bytes of bodies as they are on the wire. The last item may take this below zero. */
  readonly bytes: number;
}

/** How far a producer may run ahead of its consumer. */
export const WINDOW: Credit = { items: 1024, bytes: 2 ** 20 };

/** What an item counts against `Credit.bytes`. */
export function sizeOf({ body }: Frame): number {
  return typeof body === 'string' ? Buffer.byteLength(body) : body.length;
}

export function formatCredit({ items, bytes }: Credit): string {
  return `${items} ${bytes}`;
}

/** Text that is not two counts gives no credit. */
export function parseCredit(text: string): Credit {
  const [, items = 0, bytes = 0] = /^(\d{1,15}) +(\d{1,15})$/.exec(text) ?? [];
  return { items: Number(items), bytes: Number(bytes) };
}

/** The note by which a consumer gives more credit, or with `'stop'` says that it wants no more. */
export function creditNote(id: string, credit: Credit | 'stop'): Frame {
  return noteAbout(CREDIT, id).add(STREAM_HEADER, credit === 'stop' ? credit : formatCredit(credit));
}

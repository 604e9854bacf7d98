// A child's channel: two pipes that carry frames apart from stdin and stdout. This is what both sides agree on.
//
// 1. The parent cannot know what a command will turn out to be, so it offers the pipes to every child, with an
//    environment variable. Until it hears otherwise it talks over stdin and stdout.
// 2. A loopwire child that finds the pipes accepts them, by printing a marker to stdout. It uses only them from then on.
// 3. The channel carries all of the parent's output from its first byte, including what also went to stdin. So nothing
//    is lost or out of order, even if another process has read stdin.

/** Holds the parent's process id, a dot, and random letters. */
export const OFFER_VARIABLE = 'LOOPWIRE_CHANNEL';

// Shell scripts and Node's own IPC use the descriptors up to 9. Node closes those up to 15 in the programs that it
// starts, so a child's own children do not inherit these two.
export const TO_CHILD_FD = 12;
export const FROM_CHILD_FD = 13;

/** Windows, Bun and Deno treat further descriptors differently, so their processes keep to stdin and stdout. */
export function supportsChannel(): boolean {
  return process.platform !== 'win32' && !process.versions.bun && !process.versions.deno;
}

/** The random part keeps data that passes through a child's stdout from being taken for the marker. */
export function createOffer(): string {
  return `${process.pid}.${Math.random().toString(36).slice(2)}`;
}

export function parentPidOf(offer: string): number {
  return Number.parseInt(offer, 10);
}

/** What a child prints to accept an offer. Its first byte occurs nowhere else in it, and ends no frame. */
export function markerFor(offer: string): string {
  return `\0loopwire channel ${offer}\n`;
}

// What a frame that waits really keeps in memory, which can be many times its length.
import { type Frame, HEADER_BYTES } from '../../wire/frame.js';

/** About what V8 takes to keep a frame, beyond its text. */
const FRAME_BYTES = 256;

/** About how much of the heap a frame takes, apart from the chunk of input that it was cut from. */
export function heapBytesOf(frame: Frame): number {
  const { body, extra, source } = frame;
  // A character of text may take two bytes.
  const text = frame.size - (typeof body === 'string' && !source ? 0 : body.length);
  return FRAME_BYTES + 2 * text + (extra ? extra.length * HEADER_BYTES : 0);
}

/**
 * A stream's item begins to wait (`1`) or no longer waits (`-1`). Gives the change in what the items of its session
 * keep in memory. A chunk counts once, however many streams have items in it.
 */
export function countItem(item: Frame, change: 1 | -1): number {
  const { body, source } = item;
  let bytes = heapBytesOf(item) + (typeof body === 'string' ? 0 : body.length);
  if (source && (source.waitingItems += change) === (change === 1 ? 1 : 0)) bytes += source.bytes;
  return change * bytes;
}

// A child's channel is read into one buffer that the whole process shares, since a new buffer for each read costs
// about a tenth of a round trip. A chunk in it is valid only until the listener that was given it returns.
import { Buffer } from 'node:buffer';

/** A chunk is decoded as one string, and V8 is much slower to make one of 128 KiB or more. */
const SIZE = 120 * 1024;

let memory: ArrayBuffer | undefined;

/** The first `length` bytes of the shared buffer, and by default all of it. */
export function readBuffer(length = SIZE): Buffer {
  return Buffer.from((memory ??= new ArrayBuffer(SIZE)), 0, length);
}

/** Gives bytes that may be kept: a copy if they are in the shared buffer, and otherwise the same ones. */
export function retain(bytes: Buffer): Buffer {
  return bytes.buffer === memory ? Buffer.from(bytes) : bytes;
}

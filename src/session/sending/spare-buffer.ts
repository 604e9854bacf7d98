import { Buffer } from 'node:buffer';

/** Smaller copies are cheap, since the allocator has such room at hand. */
const REUSED_FROM = 64 * 1024;

/** Room for the copy of a large body, which is used again and again. Fresh memory costs several times what copying does. */
export class SpareBuffer {
  /** Weak, so that an idle session does not keep it. */
  #room: WeakRef<Buffer> | undefined;
  /** The room of each copy that has not been given back. */
  readonly #taken = new WeakMap<Buffer, Buffer>();

  /** Nothing overwrites the copy unless it is given back. */
  copy(bytes: Buffer): Buffer {
    if (bytes.length < REUSED_FROM) return Buffer.from(bytes);
    const spare = this.#room?.deref();
    const room = spare && spare.length >= bytes.length ? spare : Buffer.allocUnsafe(bytes.length);
    const copy = room.subarray(0, bytes.copy(room));
    this.#room = undefined;
    this.#taken.set(copy, room);
    return copy;
  }

  /** Lets the next copy overwrite this one. Any other buffer is ignored. */
  giveBack(copy: Buffer): void {
    const room = this.#taken.get(copy);
    if (room) this.#room = new WeakRef(room);
  }
}

import { createIdPrefix } from '../../wire/protocol.js';

const FIRST_SLOTS = 8;
/** A ring that a burst made larger than this is let go once it is empty. */
const KEPT_SLOTS = 1024;

const emptyRing = <T>(length: number): (T | undefined)[] => Array<T | undefined>(length).fill(undefined);

/**
 * A session's pending requests by id. Default ids are numbered, and their entries sit in a ring: a Map that
 * entries pass through this fast keeps them from being collected young, at a fifth of a request's cost.
 */
export class Pending<Entry extends { readonly id: string; readonly number: number }> {
  readonly #prefix = createIdPrefix();
  #slots = emptyRing<Entry>(FIRST_SLOTS);
  /** Entries with other ids, and those that the ring has come round to. */
  #others: Map<string, Entry> | undefined;
  #count = 0;
  size = 0;

  /** The number of the next entry. */
  nextNumber(): number {
    return ++this.#count;
  }

  defaultId(number: number): string {
    // V8 keeps the text of String(number) in a cache, from which each id would have to be collected late.
    return this.#prefix + JSON.stringify(number);
  }

  /** Whether this side made the id, so that a message with it can only be a reply. */
  owns(id: string): boolean {
    return id.startsWith(this.#prefix);
  }

  add(entry: Entry, hasDefaultId: boolean): void {
    this.size++;
    if (!hasDefaultId) return this.#putAside(entry);
    if (this.size * 2 > this.#slots.length) this.#grow();
    const slot = entry.number & (this.#slots.length - 1);
    const older = this.#slots[slot];
    if (older) this.#putAside(older);
    this.#slots[slot] = entry;
  }

  get(id: string): Entry | undefined {
    if (this.size === 0) return undefined;
    const number = this.#numberOf(id);
    const entry = this.#slots[number & (this.#slots.length - 1)];
    return entry?.number === number ? entry : this.#others?.get(id);
  }

  /** Returns whether it was pending. */
  delete(entry: Entry): boolean {
    const slot = entry.number & (this.#slots.length - 1);
    if (this.#slots[slot] === entry) this.#slots[slot] = undefined;
    else if (this.#others?.get(entry.id) === entry) this.#others.delete(entry.id);
    else return false;
    if (--this.size === 0 && this.#slots.length > KEPT_SLOTS) this.#slots = emptyRing(FIRST_SLOTS);
    return true;
  }

  /** Oldest first. */
  list(): Entry[] {
    const inRing = this.#slots.filter((entry) => entry !== undefined);
    return [...inRing, ...(this.#others?.values() ?? [])].sort((a, b) => a.number - b.number);
  }

  /** The number that `defaultId` turns into this id, or 0. Comparing long ids as text is slower. */
  #numberOf(id: string): number {
    if (!this.owns(id)) return 0;
    let number = 0;
    for (let at = this.#prefix.length; at < id.length; at++) {
      const digit = id.charCodeAt(at) - 0x30;
      number = number * 10 + digit;
      if (digit < 0 || digit > 9 || number === 0) return 0;
    }
    return number;
  }

  #putAside(entry: Entry): void {
    (this.#others ??= new Map()).set(entry.id, entry);
  }

  #grow(): void {
    const slots = emptyRing<Entry>(this.#slots.length * 2);
    for (const entry of this.#slots) if (entry) slots[entry.number & (slots.length - 1)] = entry;
    this.#slots = slots;
  }
}

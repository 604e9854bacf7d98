import { encodeSteps, withStep } from '../records/record-fields.js';
import type { StoredStep, StoredSteps } from '../records/store.js';
import { LoopwireError, show } from '../support/errors.js';

const MAX_STEPS = 10_000;
/** A store may write all of a slot's steps at each one. */
const MAX_BYTES = 2 ** 20;

const bytesOf = (text: string): number => new TextEncoder().encode(text).length;

/** @internal The results and cursors of one slot, by name and as a store keeps them. It enforces their limits. */
export class StepList {
  /** It is replaced at each change, and never changed, since a write of it may be under way. */
  stored: StoredSteps;
  readonly #done: Map<string, StoredStep>;
  readonly #cursors: Map<string, StoredStep>;
  /** The names that have a record, or may get one. */
  readonly #names: Set<string>;
  #bytes: number;

  constructor(stored: StoredSteps) {
    this.stored = stored;
    this.#done = new Map(stored.done.map((step) => [step.name, step]));
    this.#cursors = new Map(stored.cursors.map((step) => [step.name, step]));
    this.#names = new Set([...this.#done.keys(), ...this.#cursors.keys()]);
    this.#bytes = bytesOf(encodeSteps(stored));
  }

  resultOf(name: string): StoredStep | undefined {
    return this.#done.get(name);
  }

  cursorOf(name: string): unknown {
    return this.#cursors.get(name)?.value;
  }

  /** Throws if the slot has no room for another step. */
  reserve(name: string): void {
    if (this.#names.size >= MAX_STEPS && !this.#names.has(name)) {
      const message = `The step ${show(name)} is one too many: a slot has up to ${MAX_STEPS}. Use one step with a cursor.`;
      throw new LoopwireError('ERR_STEP_LIMIT', message);
    }
    this.#names.add(name);
  }

  /** `json` is the result's text, or `undefined` for none. */
  finish(name: string, json: string | undefined): void {
    const { step, text } = this.#replaceCursor(name, json);
    this.#done.set(name, step);
    const cursors = this.#cursors.delete(name) ? [...this.#cursors.values()] : this.stored.cursors;
    this.stored = { slot: this.stored.slot, done: withStep(this.stored.done, step, text), cursors };
  }

  moveCursor(name: string, json: string | undefined): void {
    this.#cursors.set(name, this.#replaceCursor(name, json).step);
    this.stored = { ...this.stored, cursors: [...this.#cursors.values()] };
  }

  /** Makes the record that takes the place of the step's cursor. Throws, and changes nothing, if it is too large. */
  #replaceCursor(name: string, json: string | undefined): { step: StoredStep; text: string } {
    const text = `{"name":${JSON.stringify(name)}${json === undefined ? '' : `,"value":${json}`}}`;
    const cursor = this.#cursors.get(name);
    const bytes = this.#bytes + bytesOf(text) - (cursor ? bytesOf(JSON.stringify(cursor)) : 0);
    if (bytes > MAX_BYTES) {
      throw new LoopwireError(
        'ERR_STEP_LIMIT',
        `With the step ${show(name)}, the slot's results and cursors would take ${bytes} bytes, and the limit is ` +
          `${MAX_BYTES}. Keep large data elsewhere, and give its path or its key.`,
      );
    }
    this.#bytes = bytes;
    return { step: JSON.parse(text) as StoredStep, text };
  }
}

// Each finished step is a field of its own, so that a write carries only what is new. The names carry the slot:
// `step.SLOT.NUMBER` for a finished step, and `step.SLOT.cursors` for the list of cursors.
import { findStepsFault, type StoredSteps } from '../../../loops/internal.js';
import { damaged, parseField, type RecordFields } from './record-fields.js';

/** @internal The fields to set, and with `null` those to delete. */
export type FieldChanges = ReadonlyMap<string, string | null>;

const STEP_FIELD = /^step\.(-?[\d.]+)\.(\d+|cursors)$/;

/** @internal Knows which steps the server has during one turn, and gives the changes that lead to other steps. */
export class StepFields {
  /** The steps of the unfinished slot, as last read or written. */
  steps: StoredSteps | undefined;
  /** The fields that hold `steps`. */
  readonly #current = new Set<string>();
  /** The fields that the next write deletes. An older loopwire finishes a slot and leaves its steps. */
  readonly #outdated: string[] = [];
  #nextNumber = 0;

  constructor(fields: RecordFields, unfinished: number | undefined, place: string) {
    const numbered: [number, unknown][] = [];
    let cursors: unknown = [];
    for (const [name, text] of Object.entries(fields)) {
      const [, slot, part] = STEP_FIELD.exec(name) ?? [];
      if (slot === undefined) continue;
      if (Number(slot) !== unfinished) {
        this.#outdated.push(name);
        continue;
      }
      this.#current.add(name);
      const value = parseField(name, text ?? '', place);
      if (part === 'cursors') cursors = value;
      else numbered.push([Number(part), value]);
    }
    if (this.#current.size === 0) return;
    numbered.sort(([a], [b]) => a - b);
    const steps = { slot: unfinished, done: numbered.map(([, step]) => step), cursors };
    if (findStepsFault(steps)) throw damaged(`step.${unfinished}.*`, place);
    this.steps = steps as StoredSteps;
    this.#nextNumber = (numbered.at(-1)?.[0] ?? -1) + 1;
  }

  /** The caller must write these changes, or give up the turn. */
  changeTo(steps: StoredSteps | undefined): FieldChanges {
    const kept = steps && this.steps && continues(steps, this.steps) ? this.steps : undefined;
    if (!kept) {
      for (const name of this.#current) this.#outdated.push(name);
      this.#current.clear();
    }
    const changes = new Map<string, string | null>(this.#outdated.splice(0).map((name) => [name, null]));
    this.steps = steps;
    if (!steps) return changes;
    const set = (part: number | string, value: unknown): void => {
      const name = `step.${steps.slot}.${part}`;
      this.#current.add(name);
      changes.set(name, JSON.stringify(value));
    };
    for (const step of steps.done.slice(kept?.done.length)) set(this.#nextNumber++, step);
    const hasCursors = steps.cursors.length > 0 || Boolean(kept?.cursors.length);
    if (hasCursors && steps.cursors !== kept?.cursors) set('cursors', steps.cursors);
    return changes;
  }
}

/** Whether `later` has all the finished steps of `earlier`. Within a slot that list only grows. */
function continues(later: StoredSteps, earlier: StoredSteps): boolean {
  const last = earlier.done.length - 1;
  return later.slot === earlier.slot && later.done[last] === earlier.done[last];
}

// Encodes and checks the parts of a record that are neither a time nor the checkpoint, for every kind of store.
import type { StoredStep, StoredSteps } from './store.js';

const MAX_TIME = 8.64e15;

/** The lists that `withStep` made, with their JSON. A slot's whole list is written at each step, and grows. */
const listTexts = new WeakMap<readonly StoredStep[], string>();

/** @internal A new list with one more step. `text` is that step as JSON. Nothing may change either list. */
export function withStep(list: readonly StoredStep[], step: StoredStep, text: string): readonly StoredStep[] {
  const longer = list.concat(step);
  listTexts.set(longer, list.length === 0 ? text : `${encodeItems(list)},${text}`);
  return longer;
}

/** @internal The steps as JSON. */
export function encodeSteps({ slot, done, cursors }: StoredSteps): string {
  return `{"slot":${slot},"done":[${encodeItems(done)}],"cursors":[${encodeItems(cursors)}]}`;
}

/** @internal Why a stored value cannot be a record's `steps`, or `undefined` if it can. */
export function findStepsFault(steps: unknown): string | undefined {
  if (steps === undefined) return undefined;
  const { slot, done, cursors } = Object(steps) as Record<string, unknown>;
  if (isTime(slot) && isStepList(done) && isStepList(cursors)) return undefined;
  return '"steps" is not a "slot" with the lists "done" and "cursors", whose items have a "name"';
}

/** @internal Why a stored value cannot be a record's `suspension`, or `undefined` if it can. */
export function findSuspensionFault(suspension: unknown): string | undefined {
  if (suspension === undefined) return undefined;
  const { since, until = 0, reason = '' } = Object(suspension) as Record<string, unknown>;
  if (isTime(since) && isTime(until) && typeof reason === 'string') return undefined;
  return '"suspension" is not a time "since", with an optional time "until" and text "reason"';
}

function encodeItems(list: readonly StoredStep[]): string {
  return listTexts.get(list) ?? JSON.stringify(list).slice(1, -1);
}

function isStepList(list: unknown): boolean {
  if (!Array.isArray(list)) return false;
  return (
    listTexts.has(list) || list.every((step: Partial<StoredStep> | null) => typeof step?.name === 'string')
  );
}

function isTime(value: unknown): boolean {
  return typeof value === 'number' && Math.abs(value) <= MAX_TIME;
}

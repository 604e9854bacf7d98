// The functions that change what is stored for a loop, and for those below it.
import type { DateTime } from 'luxon';
import { toInstant } from '../cron/instant.js';
import { report } from '../lifecycle/emit.js';
import { BODY_RUNS, CLOCK, MEMBERS, MEMBERSHIP, STORAGE } from '../lifecycle/keys.js';
import { Loop } from '../loop.js';
import type { StoredSuspension } from './store.js';
import { invalidArgument, invalidValue, LoopwireError, show } from '../support/errors.js';
import { requireOptions } from '../support/options.js';
import { type LoopStorage, missedSuspensions } from './storage.js';

const MAX_REASON_LENGTH = 1000;

/** The options of `suspend`. */
export interface SuspendOptions {
  /** Shown by `status()`, `loopwire ls` and the status page. Up to 1,000 characters. */
  readonly reason?: string;
  /** When it ends by itself: a Date, a DateTime or ISO text, in the future. Text with no offset is in the system's zone. */
  readonly until?: Date | DateTime | string;
}

/**
 * A hold that is stored: it outlasts restarts, and in a cluster it holds every process from its next slot or step on.
 * Only `until` or `unsuspend` ends it, and `runNow()` still runs. Slots that pass meanwhile are skipped.
 *
 * It applies to this loop and each one below it that has a store or a cluster, running or not, and rejects if there is
 * none. A subclass has a store from its first `performRun` that names one. It resolves once it is stored, and does not
 * wait for the run in flight. If one loop's write fails, it rejects, and the others are suspended all the same.
 *
 * @example
 * ```ts
 * import { type Loop, suspend, unsuspend } from 'loopwire';
 * declare const billing: Loop;
 *
 * await suspend(billing, { reason: 'It sends wrong invoices' });
 * await unsuspend(billing);
 * ```
 */
export async function suspend(loop: Loop, options: SuspendOptions = {}): Promise<void> {
  requireLoop(loop, 'suspend()');
  const suspension = toSuspension(
    requireOptions(options, 'suspend()', ['reason', 'until']),
    loop[CLOCK].now(),
  );
  if ((await writeSuspensions(loop, suspension)) === 0) throw nothingStored(loop, 'suspend', 'Use hold().');
}

/** Ends the suspension of this loop and of each one below it. It leaves a `hold()` in force. */
export async function unsuspend(loop: Loop): Promise<void> {
  requireLoop(loop, 'unsuspend()');
  if ((await writeSuspensions(loop, undefined)) === 0)
    throw nothingStored(loop, 'unsuspend', 'Use resume().');
}

/**
 * Deletes what a stopped loop, and each one below it, has in its store or cluster. A later loop of its name starts
 * afresh. It rejects if one of them runs here, if a record is locked, or if none has a store or a cluster.
 *
 * @example
 * ```ts
 * import { forget, type Loop, type LoopSet } from 'loopwire';
 * declare const tenants: LoopSet;
 * declare const tenant: Loop;
 *
 * await tenants.remove(tenant);
 * await forget(tenant);
 * ```
 */
export async function forget(loop: Loop): Promise<void> {
  requireLoop(loop, 'forget()');
  const active = treeOf(loop).find(isRunningOrDue);
  if (active) {
    const message = `The loop ${show(active.toString())} is running, or about to. Stop it before forget().`;
    throw new LoopwireError('ERR_STORE_LOCKED', message);
  }
  if ((await withEachStorage(loop, (storage) => storage.forget())) === 0) throw nothingStored(loop, 'forget');
}

/** @internal Stores a suspension, or ends it, for every loop from this one down. Gives how many it reached. */
export async function writeSuspensions(
  loop: Loop,
  suspension: StoredSuspension | undefined,
): Promise<number> {
  const tree = treeOf(loop);
  const missed = tree.filter((member) => !storageOf(member));
  for (const member of tree) missedSuspensions.delete(member);
  if (suspension && missed.length < tree.length) {
    for (const member of missed) missedSuspensions.set(member, suspension);
  }
  return withEachStorage(loop, (storage) => storage.writeSuspension(suspension));
}

/** One that fails does not keep the others from their turn. The first error is thrown, and the rest are reported. */
async function withEachStorage(
  top: Loop,
  act: (storage: LoopStorage) => Promise<number | void>,
): Promise<number> {
  let reached = 0;
  let failure: { error: unknown } | undefined;
  const visit = async (loop: Loop): Promise<void> => {
    const storage = storageOf(loop);
    if (!storage) return;
    try {
      const count = await act(storage);
      reached += count ?? 1;
    } catch (error) {
      if (failure) report(loop, error);
      failure ??= { error };
    }
  };
  await Promise.all(treeOf(top).map(visit));
  if (failure) throw failure.error;
  return reached;
}

function storageOf(loop: Loop & { readonly [STORAGE]?: LoopStorage }): LoopStorage | undefined {
  return loop[STORAGE] ?? loop[BODY_RUNS]?.storage;
}

function treeOf(loop: Loop): Loop[] {
  return [loop, ...loop[MEMBERS]().flatMap(treeOf)];
}

function isRunningOrDue(loop: Loop): boolean {
  const membership = loop[MEMBERSHIP];
  return loop.isRunning() || (membership?.waitingSince ?? membership?.restartingSince) !== undefined;
}

function toSuspension({ reason, until }: SuspendOptions, now: number): StoredSuspension {
  if (reason !== undefined && typeof reason !== 'string')
    throw invalidArgument(`The reason must be text, not ${show(reason)}.`);
  if (reason && reason.length > MAX_REASON_LENGTH)
    throw invalidValue(`The reason has ${reason.length} characters, and the limit is ${MAX_REASON_LENGTH}.`);
  const end = until === undefined ? undefined : toInstant(until, undefined);
  if (end && end.toMillis() <= now)
    throw invalidValue(`A suspension cannot last until ${end.toISO()}, which has passed.`);
  return { since: Math.floor(now), ...(end && { until: end.toMillis() }), ...(reason && { reason }) };
}

function requireLoop(loop: Loop, caller: string): void {
  if (!(loop instanceof Loop)) throw invalidArgument(`${caller} takes a loop, not ${show(loop)}.`);
}

function nothingStored(loop: Loop, verb: string, hint = ''): LoopwireError {
  const message = `There is nothing to ${verb}: neither ${show(loop.toString())} nor a loop below it has a store or a cluster.`;
  const note = 'A subclass has a store only from its first performRun().';
  return new LoopwireError('ERR_NO_STORE', `${message} ${note} ${hint}`.trimEnd());
}

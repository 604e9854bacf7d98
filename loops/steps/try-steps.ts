import type { Cancellation } from '../cancellation/token.js';
import { follow } from '../runs/follow.js';
import type { StoredSteps } from '../records/store.js';
import { Deferred } from '../support/deferred.js';
import { CancelledError, isCancellation, LoopwireError, show } from '../support/errors.js';
import { fromJson, toExactJson } from '../support/json.js';
import { telemetry } from '../support/telemetry.js';
import type { AfterJson } from './after-json.js';
import { StepList } from './step-list.js';

/** What a step's work gets, to go on from the middle. `C` is the type of the cursor, which nothing checks. */
export interface StepProgress<C = unknown> {
  /** The last value that this step saved in this slot, as it comes back from JSON. */
  readonly cursor: AfterJson<C> | undefined;
  /** Keeps a JSON value as the cursor. Once that is safe, it rejects with `CancelledError` if a new step would. */
  readonly save: (cursor: C) => Promise<void>;
}

/** @internal What the steps of a try need from its loop. */
export interface StepKeeper {
  readonly loop: { readonly name: string };
  /** The steps that were recorded before this try. */
  readonly stored: StoredSteps;
  /** The names of the steps under way, which the loop's status shows. */
  readonly underWay: Set<string>;
  /** Resolves once the steps are safe. */
  write(steps: StoredSteps, isProgress: boolean): Promise<void>;
  /** Why the run should end now and be taken up later, if it should. */
  findInterruption(): string | undefined;
}

/** @internal The steps that one try of a run begins. */
export class TrySteps {
  /** Set once a stop or a hold has taken effect. The try then counts as cancelled, whatever its callback does. */
  interruption: CancelledError | undefined;
  readonly #keeper: StepKeeper;
  readonly #cancellation: Cancellation;
  readonly #list: StepList;
  readonly #usedNames = new Set<string>();
  /** The steps and writes that have not ended. None rejects. */
  readonly #pending = new Set<Promise<unknown>>();
  /** The failures of writes, and of steps that outlasted the callback. */
  readonly #errors = new Set<unknown>();
  #callback: 'running' | 'returned' | 'threw' = 'running';

  constructor(keeper: StepKeeper, cancellation: Cancellation) {
    this.#keeper = keeper;
    this.#cancellation = cancellation;
    this.#list = new StepList(keeper.stored);
  }

  perform(name: string, work: (progress: StepProgress) => unknown): Promise<unknown> {
    const result = new Deferred<unknown>();
    const onError = (error: unknown): void => {
      const isAwaited = this.#callback === 'running';
      if (!isAwaited) this.#errors.add(error);
      // A stop rejects several steps at once, and a callback that awaits them in turn never comes to the later ones.
      if (isAwaited && !isCancellation(error)) result.reject(error);
      else result.rejectQuietly(error);
    };
    this.#track(this.#perform(name, work).then(result.resolve, onError));
    return result.promise;
  }

  /** The callback has ended. Waits for the steps that it began, and gives the errors that it may not have seen. */
  async end(hasThrown: boolean): Promise<unknown[]> {
    this.#callback = hasThrown ? 'threw' : 'returned';
    while (this.#pending.size > 0) await Promise.all(this.#pending);
    return [...this.#errors];
  }

  async #perform(name: string, work: (progress: StepProgress) => unknown): Promise<unknown> {
    if (this.#callback === 'threw') throw this.interruption ?? new CancelledError('the try has failed');
    if (this.#callback === 'returned') throw runEnded();
    if (this.#usedNames.has(name)) {
      const message = `The step ${show(name)} was used twice in one try. Give each its own name, as in \`page \${n}\`.`;
      throw new LoopwireError('ERR_STEP_NAME', message);
    }
    this.#usedNames.add(name);
    this.#requireNoInterruption();
    const finished = this.#list.resultOf(name);
    if (finished) return structuredClone(finished.value);

    this.#list.reserve(name);
    const { loop, underWay } = this.#keeper;
    const call = (): Promise<unknown> => this.#workAndRecord(name, work);
    underWay.add(name);
    try {
      return await (telemetry.current?.inStep?.(loop, name, call) ?? call());
    } finally {
      underWay.delete(name);
    }
  }

  async #workAndRecord(name: string, work: (progress: StepProgress) => unknown): Promise<unknown> {
    const list = this.#list;
    const loopName = this.#keeper.loop.name;
    let isWorking = true;
    let toldToEnd: CancelledError | undefined;
    const save = async (cursor: unknown): Promise<void> => {
      if (!isWorking) throw runEnded(`The step ${show(name)} has ended and can save no cursor.`);
      const json = toExactJson(cursor, {
        what: `the cursor of the step ${show(name)}`,
        key: 'cursor',
        loopName,
      });
      const isProgress = json !== JSON.stringify(list.cursorOf(name));
      list.moveCursor(name, json);
      await this.#write(isProgress);
      toldToEnd = this.#findInterruption();
      if (toldToEnd) throw toldToEnd;
      this.#cancellation.throwIfRequested();
    };
    let result: unknown;
    try {
      const progress = {
        get cursor() {
          return structuredClone(list.cursorOf(name));
        },
        save,
      };
      result = await follow(work(progress), { cancellation: this.#cancellation }, true);
    } finally {
      isWorking = false;
    }
    // Work that was told to end may have returned early without throwing, so it has not finished.
    if (toldToEnd) throw toldToEnd;
    this.#cancellation.throwIfRequested();
    const json = toExactJson(result, {
      what: `the result of the step ${show(name)}`,
      key: 'result',
      loopName,
    });
    list.finish(name, json);
    await this.#write(true);
    return fromJson(json);
  }

  #write(isProgress: boolean): Promise<void> {
    const written = this.#keeper.write(this.#list.stored, isProgress);
    this.#track(written.catch((error: unknown) => this.#errors.add(error)));
    return written;
  }

  #track(work: Promise<unknown>): void {
    const tracked: Promise<unknown> = work.then(() => this.#pending.delete(tracked));
    this.#pending.add(tracked);
  }

  #requireNoInterruption(): void {
    this.#cancellation.throwIfRequested();
    const interruption = this.#findInterruption();
    if (interruption) throw interruption;
  }

  #findInterruption(): CancelledError | undefined {
    const reason = this.#keeper.findInterruption();
    if (reason !== undefined) this.interruption ??= new CancelledError(reason);
    return this.interruption;
  }
}

/** @internal */
export function runEnded(what = 'This run has ended and can begin no step.'): LoopwireError {
  return new LoopwireError('ERR_RUN_ENDED', `${what} Await the call inside the callback.`);
}

import { CallbackLoop } from './callback-loop.js';
import { invalidValue, show } from './support/errors.js';
import { report } from './lifecycle/emit.js';
import { ACCEPT } from './lifecycle/keys.js';
import { requireArguments, signature } from './runs/arguments.js';
import { IntervalTimetable, DEFAULT_TIMING } from './timetables/interval-timetable.js';
import { DONE, LAST, type RunOutcome } from './runs/run-outcome.js';
import type { LoopCallback } from './runs/run.js';
import type { CallbackLoopOptions } from './runs/runner.js';
import type { LoopRecord } from './records/store.js';
import type { ObservableLike } from './support/observable.js';
import { type Span, toMillis } from './time/duration.js';

const SIGNATURE = signature('new GenericLoop(callback, name)');
const PAUSE_AFTER_ERROR_MS = 1000;

/** A timetable whose interval is set after each run, from what the callback returned. */
class GenericTimetable extends IntervalTimetable {
  onPause: ((ms: number) => void) | undefined;

  constructor() {
    super(0, DEFAULT_TIMING);
  }

  get takesResult(): boolean {
    return true;
  }

  override get last(): undefined {
    return undefined;
  }

  /** The first run is due at once anyway. It is for the unfinished slot if that has steps to go on from. */
  override begin(now: number, record: LoopRecord | undefined): void {
    super.begin(now, record?.steps && { unfinished: record.unfinished });
  }

  override wait(): number {
    if (this.waitMs > 0) this.onPause?.(this.waitMs);
    return this.waitMs;
  }

  override ended(now: number, _slot: number | undefined, hasFailed: boolean): void {
    if (hasFailed) this.intervalMs = PAUSE_AFTER_ERROR_MS;
    super.ended(now);
  }
}

/**
 * Runs a callback that returns how long to wait before the next run. `C` is the type of its checkpoint. After a failed
 * run that went to `onError`, it waits 1 s. With a store it runs at once after a restart, and keeps only its
 * checkpoint. It has no slots, so it takes no `cluster`: put it in a `SingletonLoop`.
 *
 * @example
 * ```ts
 * import { GenericLoop } from 'loopwire';
 *
 * declare function sendNextMail(): Promise<boolean>;
 *
 * new GenericLoop(async () => ((await sendNextMail()) ? GenericLoop.CONTINUE : '5s'), 'mailer').start();
 * ```
 */
export class GenericLoop<C = unknown> extends CallbackLoop {
  /** Return this to end the loop. */
  static readonly STOP = -1;
  /** Return this, or nothing, to wait until resumed or signalled. */
  static readonly PAUSE = null;
  /** Return this to run again at once. Timers and I/O still get their turn. */
  static readonly CONTINUE = 0;

  readonly #timetable: GenericTimetable;

  /** Any negative span but `STOP` fails the run, so that a computed wait gone negative is noticed. */
  constructor(
    callback: LoopCallback<GenericLoop, Span | null | void | ObservableLike<Span | null | void>, C>,
    name: string,
    options: CallbackLoopOptions<GenericLoop> = {},
  ) {
    requireArguments(SIGNATURE, new.target !== GenericLoop, [callback, name, null], options);
    const timetable = new GenericTimetable();
    super(callback, name, timetable, options);
    this.#timetable = timetable;
    timetable.onPause = (ms) => {
      try {
        this.reportPause(ms === Infinity ? 0 : ms);
      } catch (error) {
        report(this, error);
      }
    };
  }

  /** Called before each wait, with its length in milliseconds; 0 means until resumed. */
  protected reportPause(_ms: number): void {}

  /** @internal */
  override [ACCEPT](result: unknown): RunOutcome {
    if (result === GenericLoop.STOP) return LAST;
    try {
      this.#timetable.intervalMs = this.#toWait(result);
      return DONE;
    } catch (error) {
      return { kind: 'failed', error };
    }
  }

  #toWait(result: unknown): number {
    if (result === null || result === undefined) return Infinity;
    if (typeof result === 'number' && result >= 0) return result;
    const subject = `The loop ${show(this.name)}`;
    const ms = toMillis(result, `${subject} must return a span, STOP, PAUSE or CONTINUE, but`);
    if (ms >= 0) return ms;
    throw invalidValue(
      `${subject} returned the negative wait ${show(result)}. ` +
        'Clamp a computed wait with Math.max(0, wait), or return GenericLoop.STOP to end the loop.',
    );
  }
}

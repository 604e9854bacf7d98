import { toOptionalToken } from '../cancellation/adapt.js';
import type { CancellationSource, Token } from '../cancellation/token.js';
import { OWNER, SETTINGS } from './keys.js';
import { requireOptions } from '../support/options.js';
import type { Clock } from '../time/clock.js';
import { type Span, toLength } from '../time/duration.js';

/** The options of every loop. */
export interface LoopOptions {
  /** Shown in errors, events and the command. By default the name of the class. */
  readonly name?: string;
  /** The source of time, which a test can replace. A group does not pass it on to its members. */
  readonly clock?: Clock;
  /** Stops the loop. Given another loop's `cancellation`, it inherits that loop's deadline. */
  readonly signal?: CancellationSource;
  /** The loop's waits do not keep the process alive. */
  readonly unref?: boolean;
  /** What work in flight gets when `stop()` is given no grace. Default: 5 s. */
  readonly grace?: Span;
}

/** The argument of `stop()`. */
export interface StopOptions {
  /** How long work in flight may go on before it is cancelled. Default: the loop's `grace`, which is 5 s. */
  readonly grace?: Span;
}

/** @internal */
export interface Settings {
  readonly signal: Token | undefined;
  readonly unref: boolean;
  readonly graceMs: number;
  /** Whether the grace was given, and is not just the default. */
  readonly isGraceGiven: boolean;
}

/** @internal */
export const DEFAULT_GRACE_MS = 5000;

const DEFAULTS: Settings = {
  signal: undefined,
  unref: false,
  graceMs: DEFAULT_GRACE_MS,
  isGraceGiven: false,
};

/** @internal */
export const LOOP_OPTIONS = ['name', 'clock', 'signal', 'unref', 'grace'];

/** @internal Loops that set none of these options share one object, to save memory. */
export function toSettings({ signal, unref, grace }: LoopOptions): Settings {
  if (signal === undefined && unref === undefined && grace === undefined) return DEFAULTS;
  return {
    signal: toOptionalToken(signal),
    unref: unref === true,
    graceMs: toLength(grace ?? DEFAULT_GRACE_MS, 'The grace'),
    isGraceGiven: grace !== undefined,
  };
}

/** @internal The grace that the argument of `stop()` asks for, if any. */
export function toGrace(options: StopOptions, owner = 'stop()'): number | undefined {
  requireOptions(options, owner, ['grace']);
  return options.grace === undefined ? undefined : toLength(options.grace, 'The grace');
}

interface OwnedLoop {
  readonly [OWNER]: OwnedLoop | undefined;
  readonly [SETTINGS]: Settings;
}

/** @internal The grace that a loop can expect when the program ends: the outermost one that was set around it. */
export function expectedGraceMs(loop: OwnedLoop): number {
  let { graceMs } = loop[SETTINGS];
  for (let outer = loop[OWNER]; outer; outer = outer[OWNER]) {
    if (outer[SETTINGS].isGraceGiven) graceMs = outer[SETTINGS].graceMs;
  }
  return graceMs;
}

/** @internal What `status()` reports, as plain numbers so that a tick allocates nothing for it. */
export class Stats {
  runs = 0;
  failures = 0;
  startedAt = NaN;
  /** `undefined` while a run lasts. */
  duration: number | undefined;
  lastError: unknown = undefined;

  begin(now: number): void {
    this.runs++;
    this.startedAt = now;
    this.duration = undefined;
  }
}

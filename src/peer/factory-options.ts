// What each of a peer's session factories takes beyond the options of every session.
import type { Readable } from 'node:stream';
import type { CancellationSource } from '../../loops/index.js';
import type { SpawnOptions } from '../transport/child/spawn.js';
import type { SessionOptions } from '../session/options.js';

/** The options of `createProcessSession`. */
export interface ProcessSessionOptions extends SessionOptions, SpawnOptions {}

/** The options of `createStdioSession`. */
export interface StdioSessionOptions extends SessionOptions {
  /** With `false`, the process does not exit by force a grace after its session has ended. */
  readonly exitWithParent?: boolean;
}

/** The options of `createStreamSession`. */
export interface StreamSessionOptions extends SessionOptions {
  /** The other side's stderr, to drain into `output$`. */
  readonly stderr?: Readable;
}

/** The options of `createFifoSession`. */
export interface FifoSessionOptions extends SessionOptions {
  /** Gives up waiting for the other side. It has no effect on the session. */
  readonly signal?: CancellationSource;
}

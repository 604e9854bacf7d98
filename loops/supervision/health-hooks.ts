// What a loop class needs in order to tell `checkHealth` about a problem that only it can see.

/**
 * What is wrong with a loop. `stuck` and `failed` mean not live. `starting`, `stopping`, `failed` and a resource's
 * `disconnected` mean not ready.
 */
export type ProblemKind =
  'starting' | 'stopping' | 'stuck' | 'failed' | 'slow' | 'failing' | 'restarting' | 'disconnected';

/** @internal A problem of one loop, without its path. */
export interface Finding {
  readonly kind: ProblemKind;
  /** Epoch milliseconds on the loop's clock. */
  readonly since: number;
  readonly message: string;
}

/** @internal The key of a method `(): Finding | undefined` that a loop class may have. `checkHealth` calls it. */
export const DIAGNOSE = Symbol('diagnose');

/** @internal A problem of a loop in a child process. Its path begins with the child's top loop. */
export interface ChildFinding extends Finding {
  readonly path: string;
}

/**
 * @internal The key of a method `(): readonly ChildFinding[] | undefined` of a loop that runs a tree in a child
 * process. It gives `undefined` while there is no such tree.
 */
export const DIAGNOSE_CHILD = Symbol('diagnose child');

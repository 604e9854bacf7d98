import type { Framing } from '../wire/framing.js';
import type { Limits } from '../wire/limits.js';
import type { Serializer } from '../wire/serializers.js';

/** @internal A session's options, checked and with their defaults. */
export interface SessionSettings {
  readonly serializer: Serializer;
  readonly compresses: boolean;
  readonly timeoutMs: number;
  readonly idGenerator: (() => string) | undefined;
  readonly limits: Required<Limits>;
  readonly framing: Framing;
  readonly stacks: boolean | undefined;
  /** Its second argument is the handler's context. */
  readonly mapError: ((error: unknown, context: never) => unknown) | undefined;
  readonly graceMs: number;
}

import type { Readable, Writable } from 'node:stream';
import type { SessionEnd } from '../errors.js';

/** The streams under a session, and how they end. A link knows no protocol. */
export interface Link {
  /** Names the other side in errors, as in "the child 4711". */
  readonly label: string;
  /** The address that this side connected to. */
  readonly address?: string;
  readonly readable: Readable;
  readonly writable: Writable;
  /** Stands in for `writable.write`, where that has been redirected. */
  readonly write?: (chunk: string | Buffer, encoding: BufferEncoding) => void;
  readonly stderr?: Readable;
  readonly pid?: number;
  readonly threadId?: number;
  /** Whether text that is not a frame is an error. */
  readonly isStrict: boolean;
  /** Whether the other side is part of the same program, and so may see stacks. */
  readonly isKin: boolean;
  /** Whether a close waits for the other side to end its half too. Closing a socket earlier can lose data. */
  readonly lingers: boolean;
  /** Whether no handle is behind it, so that it holds no process alive and may pass on the very bytes written. */
  readonly isInMemory?: boolean;
  /** Whether a listener accepted it. */
  readonly isAccepted?: boolean;
  /** For a child or a thread: resolves when it has exited, or could not be started. The session lasts until then. */
  readonly exit?: Promise<SessionEnd>;
  /** Whether this process is to exit after the input, so that the inbox cannot wait for a pause to end. */
  readonly isLifeline?: boolean;
  /** The session will get no more input. Called once. */
  onInputEnd?(): void;
  /** Whether the link keeps the process alive. */
  keepAlive(isOn: boolean): void;
  /** Lets go of everything, and ends a child by force. Called once; resolves when nothing is left. Never rejects. */
  destroy(): void | Promise<void>;
}

/** Refs or unrefs whatever can be. */
export function keepAlive(isOn: boolean, ...handles: readonly unknown[]): void {
  for (const handle of handles)
    (handle as Partial<NodeJS.RefCounted> | undefined)?.[isOn ? 'ref' : 'unref']?.();
}

import type { EventEmitter } from 'node:events';
import type { Readable, Writable } from 'node:stream';
import type { SessionEnd } from '../errors.js';

/** What a session uses of a Readable. */
export interface LinkReadable extends EventEmitter, Pick<Readable, 'readable' | 'isPaused'> {
  pause(): this;
  resume(): this;
  unshift(chunk: Buffer | string): void;
}

/** What a session uses of a Writable. */
export interface LinkWritable
  extends
    EventEmitter,
    Pick<
      Writable,
      'writable' | 'writableLength' | 'writableNeedDrain' | 'writableHighWaterMark' | 'cork' | 'uncork'
    > {
  write(chunk: string | Buffer, encoding: BufferEncoding): boolean;
  end(): void;
}

/** The streams that carry a session's bytes, and the means to end them. A link does not interpret the bytes. */
export interface Link {
  /** Names the other side in errors, as in "the child 4711". */
  readonly label: string;
  /** The address that this side connected to. */
  readonly address?: string;
  readonly readable: LinkReadable;
  readonly writable: LinkWritable;
  /** If present, the session calls this in place of `writable.write`, which sends users' text elsewhere. */
  readonly write?: (chunk: string | Buffer, encoding: BufferEncoding) => void;
  readonly stderr?: Readable;
  readonly pid?: number;
  readonly threadId?: number;
  /** Whether input that is not a frame is a protocol error. If not, it counts as text that the other side printed. */
  readonly isStrict: boolean;
  /** Whether the other side is part of the same program, and so is sent the stacks of errors. */
  readonly isKin: boolean;
  /** Whether a close waits until the other side has ended its output too. A socket closed earlier can lose data. */
  readonly lingers: boolean;
  /**
   * Whether the streams exist only in memory. Such a link cannot keep the process alive, and its reader may be
   * given the writer's own buffer in place of a copy.
   */
  readonly isInMemory?: boolean;
  /** Whether this is the server's side of a connection that a listener accepted. */
  readonly isAccepted?: boolean;
  /** For a child or a thread: resolves when it has exited, or could not be started. The session lasts until then. */
  readonly exit?: Promise<SessionEnd>;
  /**
   * Whether this process exits soon after the input has ended. The session then dispatches what it has received
   * even if its peer is paused, since there will be no later chance.
   */
  readonly isLifeline?: boolean;
  /**
   * For a child that was offered a channel. `onAccepted` is called if it accepts. From then on `readable` gives only
   * frames, and what the child prints to stdout goes to `onStdout`. So does what any child prints after `destroy()`.
   */
  watchChannel?(onAccepted: () => void, onStdout: (chunk: Buffer) => void): void;
  /** The session calls this once, when it will read no more input. */
  onInputEnd?(): void;
  /** For the link to the parent: calls `ask` whenever the parent has to be asked to call `endWithParent`. */
  askToEndWithParent?(ask: (graceMs: number) => void): void;
  /** For a child: has it ended from outside if this process dies, after the link's grace or this one, if longer. */
  endWithParent?(graceMs?: number): void;
  /** For a child: leaves it running if this process dies. This overrules `endWithParent`. */
  outliveParent?(): void;
  /** Sets whether the link keeps the process alive. */
  keepAlive(isOn: boolean): void;
  /**
   * Closes the streams, and ends a child or a thread by force. The session calls it once. It resolves when all
   * of them are gone, and never rejects.
   */
  destroy(): void | Promise<void>;
}

/** Calls `ref()` or `unref()` on each of the handles that has the method. */
export function keepAlive(isOn: boolean, ...handles: readonly unknown[]): void {
  for (const handle of handles)
    (handle as Partial<NodeJS.RefCounted> | undefined)?.[isOn ? 'ref' : 'unref']?.();
}

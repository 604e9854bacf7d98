import type { FrameDecoder } from '../wire/framing.js';
import type { Inbox } from './receiving/inbox.js';

/** The parts of a session that hold data, as the listener that bounds them sees them. */
export interface SessionBuffers {
  readonly decoder: Pick<FrameDecoder, 'heldBytes' | 'heapBytes' | 'discard'>;
  readonly inbox: Pick<Inbox, 'length' | 'bytes' | 'heapBytes' | 'onEmpty' | 'isOverShare' | 'discard'>;
  readonly outbox: {
    /** How much the system has not taken yet. */
    readonly size: number;
    /** About how much of the heap that keeps in use. */
    readonly heapBytes: number;
    /** Called after a flush that has left something unsent. */
    onBacklog: (() => void) | undefined;
  };
  /** How much is held elsewhere, such as the items of streams that nobody has taken yet. */
  otherBytes(): number;
}

// What loopwire adds to the Interop protocol. To other implementations these are plain events and headers.

/** Message names with this prefix never reach handlers. */
export const RESERVED = 'loopwire.';
/** An event: the sender no longer wants the reply to the request named by REQUEST_HEADER. */
export const CANCEL = 'loopwire.cancel';
/** An event with a value: the request named by REQUEST_HEADER is still being worked on. */
export const PROGRESS = 'loopwire.progress';
/** The last event of a side that closes in order: any request it has not answered has not run and never will. */
export const GOODBYE = 'loopwire.goodbye';
/** A request that is answered at once, past the inbox. */
export const PING = 'loopwire.ping';
/** An event with a value: the next item of a stream of the request named by REQUEST_HEADER. */
export const ITEM = 'loopwire.item';
/** An event: the consumer of that request's stream takes as much more as STREAM_HEADER says. */
export const CREDIT = 'loopwire.credit';
/** An event: that request's upload has ended, with a failure if it has an Interop-Error header. */
export const END = 'loopwire.end';
/** An event from a child: it is meant to go on if its parent dies, so it must not be ended as an orphan. */
export const OUTLIVE = 'loopwire.outlive';
/** An event from a child, with a number of milliseconds: it may be ended as an orphan, but no sooner than that. */
export const END_WITH_PARENT = 'loopwire.end-with-parent';
/** An event from a worker to its pool: its pace, the calls that it has begun, or its memory. */
export const LOAD = 'loopwire.load';
/** An event from a worker to its pool: nothing runs any more for the cancelled request named by REQUEST_HEADER. */
export const ENDED = 'loopwire.ended';
/** An event from a pool, with a list of ids: refuse those of these requests that have not begun. */
export const RECALL = 'loopwire.recall';
/** The code of that refusal. */
export const RECALLED = 'ERR_RECALLED';

/** On a request or a credit: a number of items and of bytes. On a reply: `end`, which says that the stream is whole. */
export const STREAM_HEADER = 'Loopwire-Stream';
/** On the reply that ends a stream: how many items were sent. */
export const ITEMS_HEADER = 'Loopwire-Items';
/** The Content-Encoding of a request that has an upload. A side without streams refuses it, and runs nothing. */
export const UPLOAD_ENCODING = 'loopwire-upload';
/** On such a request whose body is a list of arguments: the place of the upload among them, from 0. */
export const UPLOAD_HEADER = 'Loopwire-Upload';
/** On a pool's first ping: what it wants its worker to report. */
export const POOL_HEADER = 'Loopwire-Pool';
/** On the reply to that ping: the worker will report, and runs this many handlers at once. */
export const WORKER_HEADER = 'Loopwire-Worker';
/** On a cancel: the request ran past a pool's `runTimeout`, so it counts as ended only once its source really has. */
export const OVERRUN_HEADER = 'Loopwire-Overrun';
export const REQUEST_HEADER = 'Loopwire-Request';
/** The class of a value that is an instance, where the message's own name does not give it. */
export const TYPE_HEADER = 'Loopwire-Type';
/** The Content-Type wanted for the reply, where the request's own does not show it. */
export const ACCEPT_HEADER = 'Loopwire-Accept';
/** On a failure that no handler threw: a `Fault`. */
export const FAULT_HEADER = 'Loopwire-Fault';

/** After `unencodable` the handler has run. After the others it has not. */
export type Fault = 'refused' | 'unhandled' | 'undecodable' | 'unencodable';

/** Default ids begin with a random prefix of this shape, which the other side will not use. */
export const OWN_ID = /^lw[\da-z]{6}\./;

const PREFIXES = 36 ** 6;
let prefixesMade = 0;

export function createIdPrefix(): string {
  // The two sides must differ even where Math.random is seeded or stubbed, as in tests.
  const number = Math.floor(Math.random() * PREFIXES) + process.pid * 1000 + prefixesMade++;
  return `lw${(number % PREFIXES).toString(36).padStart(6, '0')}.`;
}

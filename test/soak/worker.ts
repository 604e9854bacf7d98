import { delay, IpcPeer } from 'loopwire';
import { serveStreams } from './streams.js';

const session = new IpcPeer().createStdioSession();

session.onRequest('work', async ({ id, padding }, { progress, cancellation }) => {
  if (id % 7 === 0) await (progress(id), delay(id % 20, { signal: cancellation }));
  const echo = id % 5 === 0 ? await session.request('call back', id) : id;
  return { id: echo, size: padding.length };
});

/** With `ms` of `null` it never returns. */
session.onRequest('compute', ({ id, ms }) => {
  for (const end = performance.now() + (ms ?? Infinity); performance.now() < end;);
  return id;
});

serveStreams(session);

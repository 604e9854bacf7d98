// A child of the main demo: hashes one file for each request, and reports how many bytes it has read.
import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { IpcPeer } from 'loopwire/worker';
import type { HashApi } from './api.js';

const session = new IpcPeer<HashApi>().createStdioSession();

session.onRequest('hash', async (path, { cancellation, progress }) => {
  const hash = createHash('sha256');
  let bytes = 0;
  for await (const chunk of createReadStream(path, { signal: cancellation.signal, highWaterMark: 2 ** 20 })) {
    hash.update(chunk as Buffer);
    bytes += (chunk as Buffer).length;
    await progress({ pid: process.pid, bytes: (chunk as Buffer).length });
  }
  return { sha256: hash.digest('hex'), bytes };
});

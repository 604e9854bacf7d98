// A worker of the service: it does the computing that would block the HTTP server.
import { pbkdf2Sync } from 'node:crypto';
import { IpcPeer } from 'loopwire/worker';

export interface WorkerApi {
  hash(text: string): string;
}

new IpcPeer<WorkerApi>()
  .createStdioSession()
  .onRequest('hash', (text) => pbkdf2Sync(text, 'demo', 2000, 16, 'sha256').toString('hex'));

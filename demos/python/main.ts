// Calls a worker that is written in Python and uses no library. Needs python3.
import { fileURLToPath } from 'node:url';
import { IpcPeer, LogMessage, RemoteError } from 'loopwire';

// This file runs from dist/, and the worker stays where it was written.
const worker = fileURLToPath(new URL('../../../demos/python/worker.py', import.meta.url));
const session = new IpcPeer().createProcessSession('python3', [worker]);
session.onMessage(LogMessage, ({ message }) => console.log(`Python says: ${message}`));

for (const numbers of [[2, 3, 10], []]) {
  try {
    console.log('Result:', JSON.stringify(await session.request('describe', numbers)));
  } catch (error) {
    if (!(error instanceof RemoteError)) throw error;
    console.log(`Failure: ${error.message}`);
  }
}

// The worker's generator has no end. It runs only a little ahead of this loop, and is dropped at the break.
let count = 0;
for await (const prime of session.stream<number>('primes')) {
  if (++count < 5000) continue;
  console.log(`Prime number ${count} is ${prime}.`);
  break;
}
await session.close();
console.log(`The worker exited with code ${(await session.closed).exitCode}.`);

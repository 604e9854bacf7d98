import type { Worker } from 'node:cluster';

const POLL_MS = 50;

/** This process as a worker of node:cluster, if it is one. */
export function clusterWorker(): Worker | undefined {
  if (!process.send) return undefined;
  const cluster = process.getBuiltinModule('node:cluster') as unknown as { worker?: Worker };
  return cluster.worker;
}

/** Calls back when the worker is told to disconnect or has lost its primary. Returns the function that ends that. */
export function watchDisconnect(worker: Worker, onDisconnect: () => void): () => void {
  const listener = (): void => {
    // Otherwise Node would exit at once when the primary dies.
    worker.exitedAfterDisconnect = true;
    onDisconnect();
  };
  process.prependListener('disconnect', listener);
  // The event comes only when the worker's connections have ended, and it takes the stop to end them.
  const poll = setInterval(() => worker.exitedAfterDisconnect && onDisconnect(), POLL_MS);
  return () => {
    process.off('disconnect', listener);
    clearInterval(poll);
  };
}

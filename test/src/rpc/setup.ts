import { defineService, RpcClient, RpcRegistry, RpcServer } from 'loopwire';
import { defer } from '../../support/harness.js';

export const Job = defineService('Job', ['run', 'other']);

export const registryOf = (run, options?) =>
  new RpcRegistry().registerRemoteObject(Job, { run, other: run }, options);

/** A listening server that is stopped when the test ends. */
export async function serve(registry, address: string | number = 0, options = {}) {
  const server = new RpcServer(
    typeof registry === 'function' ? registryOf(registry) : registry,
    address,
    options,
  );
  server.start();
  defer(() => server.stop());
  return Object.assign(server, { at: await server.address() });
}

export function createClient(target, options = {}) {
  const client = new RpcClient(target, options);
  defer(() => client.close());
  return Object.assign(client, { job: client.createProxy(Job) as any });
}

import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { ControlServer, IpcPeer, LoopGroup, PeriodicLoop } from 'loopwire';
import { assert, defer, pathOf, root, tempDir } from '../../support/harness.js';
import { runNode } from '../../support/processes.js';

export const MAIN = join(root, 'dist/lib/cli.js');

/** Starts the built command. `node` holds arguments for Node itself. */
export function launch(args, { env = {}, node = [], ...options } = {}) {
  const own = { LOOPWIRE_TOKEN: undefined, NO_COLOR: undefined, TERM: 'xterm', TZ: 'UTC' };
  return runNode([...node, MAIN, ...args], { env: { ...process.env, ...own, ...env }, ...options });
}

/** Runs the built command to its end. */
export async function loopwire(args, { input = '', ...options } = {}) {
  const run = launch(args, options);
  run.child.stdin.on('error', () => {}).end(input);
  return { code: await run.ended, stdout: run.stdout, stderr: run.stderr };
}

/** The stdout of a command that must succeed and say nothing on stderr. */
export async function output(args, options = {}) {
  const { code, stdout, stderr } = await loopwire(args, options);
  assert.deepEqual([code, stderr], [0, ''], `${args.join(' ')}: ${code} ${stderr}`);
  return stdout;
}

/** Runs a command that must fail with this code and one line on stderr. */
export async function fails(args, code, pattern, options = {}) {
  const result = await loopwire(args, options);
  assert.match(result.stderr, /^loopwire: \P{Cc}+\n$/u);
  assert.match(result.stderr, pattern);
  assert.equal(result.code, code, result.stderr);
  return result;
}

/** Options under which the command takes its stdout for a terminal. SIGUSR2 makes that 40 columns by 6 rows. */
export const onTerminal = (env = {}) => ({
  env,
  node: ['--import', new URL('fixtures/terminal.js', import.meta.url).href],
});

export const socket = () => `unix:${join(tempDir(), 's.sock')}`;

/** A relay to a Unix socket, which counts the bytes that the server sends. */
export async function metered(target) {
  const relay = { address: socket(), bytes: 0 };
  const server = createServer({ allowHalfOpen: true }, (near) => {
    const far = connect({ path: pathOf(target), allowHalfOpen: true });
    for (const side of [near, far]) {
      // One side may write its goodbye after the other has gone.
      side.on('error', () => {});
      defer(() => side.destroy());
    }
    near.pipe(far).pipe(near);
    far.on('data', (chunk) => (relay.bytes += chunk.length));
  });
  await once(server.listen(pathOf(relay.address)), 'listening');
  defer(() => server.close());
  return relay;
}

/** A loop that runs once at its start and then waits for an hour. */
export const hourly = (name, callback = () => {}, options = {}) =>
  new PeriodicLoop(callback, name, '1h', options);

/** Starts a group named `app` with a ControlServer as its last member. */
export async function serve(loops, { restart = false, address = socket(), ...options } = {}) {
  const app = new LoopGroup(loops, { name: 'app', restart });
  const control = app.add(new ControlServer(app, address, { name: 'control', ...options }));
  app.start();
  defer(() => app.stop());
  return { app, control, address: await control.address() };
}

/** Calls the control service as the command does, without a process for each call. */
export async function controller(address) {
  const peer = new IpcPeer();
  defer(() => peer.stop({ grace: 0 }));
  const session = await peer.connect(address);
  const ask = (method, ...args) => session.request(`LoopControl.${method}`, args);
  return Object.assign(ask, { session });
}

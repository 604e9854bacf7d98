// One way to reach fixtures/far-side for each transport. A side that is to be killed gets a process of its own.
import { execFileSync } from 'node:child_process';
import { MessageChannel, Worker } from 'node:worker_threads';
import { streamIpcFraming } from 'loopwire';
import { createSessionPair } from 'loopwire/testing';
import { defer, tempDir } from '../../support/harness.js';
import { fixture, runNode } from '../../support/processes.js';
import { createPeer } from '../session/setup.js';
import { attach, open } from './fixtures/far-side.js';

const FAR = fixture(import.meta.url, 'far');
const envFor = (plan) => ({ ...process.env, PLAN: JSON.stringify(plan) });
const framingFor = ({ isStreamIpc }) => (isStreamIpc ? streamIpcFraming : undefined);

/** Two new FIFOs, as each side names them. */
export function fifos(directory = tempDir()) {
  const [a, b] = [`${directory}/a`, `${directory}/b`];
  execFileSync('mkfifo', [a, b]);
  return { near: { read: b, write: a }, far: { read: a, write: b } };
}

export const child = (plan) => (options) =>
  createPeer(options).createProcessSession(process.execPath, [FAR], {
    env: envFor({ ...plan, kind: 'stdio' }),
    framing: framingFor(plan),
  });

export const socket = (plan) => async (options, isMortal) => {
  const whole = { address: `unix:${tempDir()}/s`, ...plan };
  const address = isMortal
    ? (await runNode([FAR], { env: envFor(whole) }).printed(/.+(?=\n)/))[0]
    : await open(createPeer(), whole);
  const tls = plan.tls && { ca: plan.tls.cert };
  return createPeer(options).connect(address, { token: plan.token, tls, framing: framingFor(plan) });
};

export async function fifo(options, isMortal) {
  const { near, far } = fifos();
  const plan = { kind: 'fifo', paths: far };
  if (isMortal) runNode([FAR], { env: envFor(plan) });
  return (
    await Promise.all([createPeer(options).createFifoSession(near), isMortal || open(createPeer(), plan)])
  )[0];
}

export const thread = (options) =>
  createPeer(options).createPortSession(new Worker(FAR, { workerData: { kind: 'port' }, execArgv: [] }));

export async function port(options, isMortal) {
  const { port1, port2 } = new MessageChannel();
  const plan = { kind: 'port', port: port2 };
  const worker = isMortal && new Worker(FAR, { workerData: plan, transferList: [port2], execArgv: [] });
  if (worker) defer(() => worker.terminate());
  else await open(createPeer(), plan);
  return createPeer(options).createPortSession(port1);
}

export function memory(options) {
  const [near, far] = createSessionPair(options);
  void far.closed;
  attach(far, () => far.close({ grace: 0 }));
  defer(() => Promise.all([near.close(), far.closed]));
  return near;
}

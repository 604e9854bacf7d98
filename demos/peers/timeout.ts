// A request times out, which cancels its handler in the child. This file is both the parent and the child.
import { fileURLToPath } from 'node:url';
import { delay, IpcPeer, TimeoutError } from 'loopwire';

const peer = new IpcPeer();

if (process.argv[2] === 'child') {
  peer.createStdioSession().onRequest('sleep', async (span: string, { cancellation }) => {
    cancellation.subscribe((error) => console.log(`child: ${error.message}`));
    await delay(span, { signal: cancellation });
    return `slept for ${span}`;
  });
} else {
  const child = peer.createProcessSession(process.execPath, [fileURLToPath(import.meta.url), 'child']);
  console.log(await child.request('sleep', '10ms'));
  try {
    await child.request('sleep', '1 hour', { timeout: '200ms' });
  } catch (error) {
    if (!(error instanceof TimeoutError)) throw error;
    console.log(`parent: ${error.message}`);
  }
  await peer.stop();
}

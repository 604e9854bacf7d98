// A child reports progress while it works. This file is both the parent and the child.
import { fileURLToPath } from 'node:url';
import { delay, IpcPeer, LogMessage } from 'loopwire';

const peer = new IpcPeer();

if (process.argv[2] === 'child') {
  peer.createStdioSession().onRequest('build', async (steps: number, { progress, session }) => {
    for (let step = 1; step <= steps; step++) {
      await delay('100ms');
      await progress(`step ${step} of ${steps}`);
    }
    await session.notify(new LogMessage('nothing left to do'));
    return 'built';
  });
} else {
  const child = peer.createProcessSession(process.execPath, [fileURLToPath(import.meta.url), 'child']);
  child.onMessage(LogMessage, ({ level, message }) => console.log(`[${level}] ${message}`));
  console.log(await child.request('build', 3, { onProgress: console.log }));
  await peer.stop();
}

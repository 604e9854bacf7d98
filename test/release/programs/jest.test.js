const { IpcPeer, PeriodicLoop, CronLoop, fileStore } = require('loopwire');
const { createSessionPair, VirtualClock } = require('loopwire/testing');

test('every entry loads, and they share their classes', () => {
  expect(require('loopwire/loops').PeriodicLoop).toBe(PeriodicLoop);
  expect(require('loopwire/worker').IpcPeer).toBe(IpcPeer);
  expect(typeof require('loopwire/bullmq').bullmqCluster).toBe('function');
  expect(typeof require('loopwire/otel').enableTelemetry).toBe('function');
});

test("a loop runs on Jest's fake timers", async () => {
  jest.useFakeTimers();
  const loop = new PeriodicLoop(() => {}, 'job', '1s');
  loop.start();
  await jest.advanceTimersByTimeAsync(3000);
  expect(loop.status().runs).toBe(4);
  await loop.stop();
  jest.useRealTimers();
});

test('a stored cron loop runs', async () => {
  const slot = await new Promise((resolve, onError) => {
    const run = (loop, { scheduledAt }) => resolve(loop.stop().then(() => scheduledAt));
    new CronLoop(run, 'job', '* * * * * *', { store: fileStore('jest-state'), onError }).start();
  });
  expect(slot).toBeInstanceOf(require('luxon').DateTime);
});

test('values, bytes and errors cross a session', async () => {
  const [near, far] = createSessionPair({ clock: new VirtualClock() });
  far.onRequest('echo', (value) => value);
  far.onRequest('read', () => require('node:fs').readFileSync('absent'));
  expect(await near.request('echo', { list: [1] })).toEqual({ list: [1] });
  expect([...(await near.request('echo', new Uint8Array([1, 2])))]).toEqual([1, 2]);
  expect([...(await near.request('echo', Buffer.from([3])))]).toEqual([3]);
  await expect(near.request('read')).rejects.toMatchObject({ code: 'ENOENT' });
  await near.close();
});

test('a child answers', async () => {
  const peer = new IpcPeer();
  const child = peer.createProcessSession(process.execPath, ['service.mjs', 'worker']);
  expect(await child.request('square', 3)).toBe(9);
  await peer.stop();
});

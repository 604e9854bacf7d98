// STOPS is how often the service is stopped.
import { once } from 'node:events';
import { Agent, get } from 'node:http';
import { text } from 'node:stream/consumers';
import { WebSocket } from 'ws';
import { assert, defer, suite, tempDir, until } from '../../support/harness.js';
import { fixture, runNode } from '../../support/processes.js';
import { hasRedis } from '../cluster/installed.js';

const test = suite('a service that is stopped under load');
const STOPS = Number(process.env.STOPS ?? 3);

async function startShop(cwd) {
  const run = runNode([fixture(import.meta.url, 'shop')], { cwd });
  const port = Number((await run.printed(/port (\d+)\n/))[1]);
  const agent = new Agent({ keepAlive: true });
  defer(() => agent.destroy());
  const send = (path) => get({ host: '127.0.0.1', port, path, agent });
  async function stop() {
    run.child.kill('SIGTERM');
    assert.deepEqual([await run.ended, run.stderr], [0, '']);
  }
  return { run, port, send, stop, ask: async (path) => text((await once(send(path), 'response'))[0]) };
}

for (let round = 0; round < STOPS; round++) {
  (hasRedis ? test : test.skip)(`stop ${round + 1} loses no answer, no event and no write`, async () => {
    const cwd = tempDir();
    const { run, port, send, stop, ask } = await startShop(cwd);
    const confirmed = [];
    let ids = 0;

    const events = ask('/events');
    const socket = new WebSocket(`ws://127.0.0.1:${port}`);
    const socketClosed = once(socket, 'close');
    const chat = () => socket.send(`/chat/${ids++}`);
    socket.on('open', chat).on('message', (id) => (confirmed.push(String(id)), setTimeout(chat, 1)));
    // The slow request outlasts the streamGrace in every other round.
    const slow = ask(`/slow/${round % 2 === 0 ? 3000 : 500}`);
    const impatient = send('/impatient/1000').on('error', () => {});
    await Promise.all([run.printed(/began slow/), run.printed(/began impatient/)]);
    impatient.destroy();
    const customers = Array.from({ length: 16 }, async (_, index) => {
      try {
        for (;;) confirmed.push(await ask(`/order/${index}/${ids++}`));
      } catch (error) {
        return error.code;
      }
    });
    await until(() => confirmed.length > 100 + 23 * round);

    await stop();
    assert.deepEqual(await Promise.all(customers), Array(16).fill('ECONNREFUSED'));
    assert.match(await events, /^(data: tick\n\n)+$/);
    await socketClosed;
    confirmed.push(await slow, '/impatient/1000', `/job/${run.child.pid}/1`);

    const next = await startShop(cwd);
    const [begun, done] = JSON.parse(await next.ask('/ledger'));
    await next.stop();
    const isOld = (id) => !id.startsWith(`/job/${next.run.child.pid}/`);
    const finished = new Set(done);
    assert.deepEqual(
      [...confirmed, ...begun.filter(isOld)].filter((id) => !finished.has(id)),
      [],
    );
    assert.ok(confirmed.some((id) => id.startsWith('/chat')));
  });
}

test.run();

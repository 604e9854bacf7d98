import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { assert, defer, suite, until } from '../support/harness.js';
import { recipe, request, terminate, urlOf } from './project.js';

const test = suite('recipes with performRun and interceptors');

/** Serves on a loopback port until the test ends. Gives the URL. */
async function mock(handler) {
  const server = createServer(handler);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  defer(() => {
    server.closeAllConnections();
    return once(server.close(), 'close');
  });
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

test('the bot waits as a 429 says, outlives an outage, stops in a long poll and keeps its offset', async () => {
  const polls = [];
  const answers = [
    (response) => response.writeHead(429, { 'Retry-After': '2' }).end(),
    (response) => response.end(JSON.stringify([6, 7].map((id) => ({ id, text: `hi ${id}` })))),
    (response) => response.destroy(),
  ];
  const api = await mock(({ url }, response) => {
    polls.push({ after: Number(/after=(\d+)/.exec(url)[1]), at: performance.now() });
    answers.shift()?.(response);
  });
  const { start } = recipe(
    'A bot as a subclass',
    `const api = '${api}'; async function answer(text) { console.log(text); }`,
  );
  for (const [count, printed, reported] of [
    [4, 'hi 6\nhi 7\n', ['RetryLater: Try again in 2 s', 'TypeError: fetch failed']],
    [5, '', null],
  ] as const) {
    const run = start();
    await until(() => polls.length === count || run.isOver);
    await terminate(run);
    assert.deepEqual([run.stdout, run.stderr.match(/(?<=^\[bot\] ).*/gm)], [printed, reported]);
  }
  assert.deepEqual(
    polls.map(({ after }) => after),
    [0, 0, 7, 7, 7],
  );
  assert.ok(polls[1].at - polls[0].at > 1950);
});

test("a run's lines name its loop, and not the request that added it", async () => {
  const run = recipe('The loop and the run on every log line').start();
  await request(`${await urlOf(run, 8080)}/watch`);
  await Promise.all([run.printed(/checked/), run.printed(/adding/)]);
  await terminate(run);
  const lines = run.stdout.match(/^\{.*/gm).map((line) => JSON.parse(line));
  const [adding, checked] = ['adding a watcher', 'checked'].map((text) =>
    lines.find(({ msg }) => msg === text),
  );
  assert.deepEqual([adding.url, adding.loop, checked.url, checked.run], ['/watch', undefined, undefined, 1]);
  assert.match(checked.loop, /^app\/watchers\/[\da-f-]{36}$/);
});

test('the monitor hears of successes and failures, and neither its outage nor a stop is one', async () => {
  const pings = [];
  const monitor = await mock(({ url }, response) => {
    pings.push(url.slice(1));
    if (pings.length === 1) response.destroy();
    else response.end();
  });
  const run = recipe(
    'A ping to a cron monitor',
    `const monitor = '${monitor}';
    async function backUp(loop, { count }) {
      if (count === 2) throw new Error('The disk is full.');
      if (count === 3) console.log('busy');
      if (count === 3) await loop.pause();
    }
    setImmediate(async () => {
      for (let count = 0; count < 3; count++) await job.runNow();
    });`,
  ).start();
  await run.printed(/busy/);
  await terminate(run);
  assert.deepEqual(pings, ['start', 'done', 'start', 'fail', 'start']);
  assert.match(run.stderr, /fetch failed[^]*The disk is full/);
});

test.run();

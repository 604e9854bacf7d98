import { once } from 'node:events';
import { connect, createServer as createHttp2Server } from 'node:http2';
import express from 'express';
import { CronLoop, delay, LoopGroup, LoopSet, PeriodicLoop, ResourceLoop, statusHandler } from 'loopwire';
import { started, virtualClock } from '../../loops/support.js';
import { assert, defer, suite, until } from '../../support/harness.js';
import { fixture, runNode } from '../../support/processes.js';
import { get, listen } from './http.js';

const test = suite('statusHandler');

const fail = () => Promise.reject(new Error('password=hunter2'));
const quiet = (loop) => (loop.events$.subscribe(() => {}), loop);
function printedErrors() {
  const [printed, original] = [[], console.error];
  console.error = (...parts) => printed.push(parts.join(' '));
  defer(() => (console.error = original));
  return printed;
}

test('the probes follow a start, a hang and a stop, and never show an error text', async () => {
  const clock = virtualClock();
  let release;
  const hang = new PeriodicLoop(() => new Promise((resolve) => (release = resolve)), 'hang', null, {
    clock,
    timeout: '10s',
    onError() {},
  });
  const db = new ResourceLoop(() => delay('1s', { clock }), { name: 'db', clock, close() {} });
  const sync = new PeriodicLoop(fail, 'sync', '1s', { clock, onError() {} });
  const app = started(new LoopGroup([db, sync, hang], { name: 'app', clock }));
  defer(() => release?.());
  const { origin } = await listen(statusHandler(app));
  const statuses = async () => [
    (await get(`${origin}/livez`)).status,
    (await get(`${origin}/readyz`)).status,
  ];

  assert.deepEqual(await statuses(), [200, 503]);
  await clock.advance('5s');
  assert.deepEqual(await statuses(), [200, 200]);
  await clock.advance('7s');
  assert.deepEqual(await statuses(), [503, 200]);
  assert.deepEqual((await get(`${origin}/livez`)).json, {
    live: false,
    ready: true,
    problems: [
      { path: 'app/hang', kind: 'stuck' },
      { path: 'app/sync', kind: 'failing' },
    ],
  });
  release();
  await app.stop();
  assert.deepEqual(await statuses(), [200, 503]);
  for (const path of ['/', '/status.json', '/constructor'])
    assert.equal((await get(origin + path)).status, 404);
});

test('during a drainDelay the process is live but not ready', async () => {
  const run = runNode([fixture(import.meta.url, 'draining')]);
  const [origin] = await run.printed(/http:\S+/);
  assert.equal((await get(`${origin}/readyz`)).status, 200);
  run.child.kill('SIGTERM');
  await until(async () => (await get(`${origin}/readyz`)).status === 503);
  const { status, json } = await get(`${origin}/livez`);
  assert.deepEqual([status, json.problems], [200, [{ path: 'app', kind: 'stopping' }]]);
});

test('a probe lists at most 100 problems', async () => {
  const clock = virtualClock();
  const set = started(new LoopSet({ clock }));
  for (let n = 0; n < 130; n++) set.add(new PeriodicLoop(fail, `t${n}`, '1s', { clock, onError() {} }));
  await clock.advance('3s');
  const { status, json } = await get(`${(await listen(statusHandler(set))).origin}/readyz`);
  assert.deepEqual([status, json.problems.length, json.omitted], [200, 100, 30]);
});

test('it works under a prefix, in Express and over HTTP/2, and takes only GET and HEAD', async () => {
  const handler = statusHandler(started(new PeriodicLoop(() => {}, 'job', '1h')), { page: true });
  const { origin } = await listen(handler);
  assert.equal((await get(`${origin}/ops/livez?verbose=a/b`)).status, 200);
  assert.match((await get(`${origin}/ops/`)).text, /^<!doctype html>/);
  const [head, post] = [await get(`${origin}/readyz`, 'HEAD'), await get(`${origin}/status.json`, 'POST')];
  assert.deepEqual([head.status, head.text, head.headers['cache-control']], [200, '', 'no-store']);
  assert.deepEqual([post.status, post.headers.allow], [405, 'GET, HEAD']);

  const site = express().use('/ops', handler);
  site.get('/ops/own', (_, response) => response.send('passed on'));
  const mounted = (await listen(site)).origin;
  assert.equal((await get(`${mounted}/ops/status.json`)).json.name, 'job');
  assert.equal((await get(`${mounted}/ops/own`)).text, 'passed on');

  const server = createHttp2Server(handler).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const client = connect(`http://127.0.0.1:${server.address().port}`);
  defer(() => (client.close(), new Promise((resolve) => server.close(resolve))));
  const body = await client.request({ ':path': '/livez' }).setEncoding('utf8').toArray();
  assert.equal(JSON.parse(body.join('')).live, true);
});

test('the data has the latest 30 marks of each loop, and errors are still printed', async () => {
  const printed = printedErrors();
  const clock = virtualClock('2030-01-01T00:00:00Z');
  const tick = (loop) => (loop.status().runs === 99 ? fail() : delay(5, { clock }));
  const busy = new PeriodicLoop(tick, 'busy', '1s', { clock });
  const cron = new CronLoop((_, run) => run.count === 2 && delay('50.5s', { clock }), 'cron', '* * * * * *', {
    clock,
  });
  const app = new LoopGroup([busy, cron], { name: 'app', clock, restart: true });
  const { origin } = await listen(statusHandler(app, { page: true }));
  started(app);
  await clock.advance('53s');
  const early = (await get(`${origin}/status.json`)).json.loops[2].recent;
  assert.deepEqual(early.find(({ type }) => type === 'missed').count, 50);
  assert.deepEqual(early[0], { type: 'done', at: '2030-01-01T00:00:01.000Z', duration: 0 });

  await clock.advance('47s');
  const { recent, lastError, path } = (await get(`${origin}/status.json`)).json.loops[1];
  assert.deepEqual([path, recent.length, lastError.message], ['app/busy', 30, 'password=hunter2']);
  assert.match(recent.map(({ type }) => type).join(), /^(done,)+failed,restart(,done)+$/);
  assert.match(printed.join('\n'), /\[app\/busy\] Error: password=hunter2/);
});

test('the data can be filtered and read in parts', async () => {
  const jobs = ['Café', 'mail', 'cafe\u0301-2'].map((name) => new PeriodicLoop(() => {}, name, '1h'));
  const app = started(quiet(new LoopGroup([new LoopGroup(jobs, { name: 'jobs' })], { name: 'app' })));
  const { origin } = await listen(statusHandler(app, { page: true }));
  const names = async (query) =>
    (await get(`${origin}/status.json?${query}`)).json.loops.map(({ name }) => name);
  assert.deepEqual(await names('filter=+CAF%C3%89'), ['app', 'jobs', 'Café', 'cafe\u0301-2']);
  assert.deepEqual(await names('offset=3&limit=1'), ['mail']);
  assert.deepEqual(await names('filter=%E0%A4%A(['), []);
  const refused = await get(`${origin}/status.json?limit=-1`);
  assert.deepEqual([refused.status, refused.text], [400, 'The limit must be a whole number, not "-1".\n']);
});

test('a loop whose status() throws gives 500, and bad arguments throw at once', async () => {
  const printed = printedErrors();
  const loop = new PeriodicLoop(() => {}, 'job', '1h');
  loop.status = () => assert.fail('broken override');
  const { status, text } = await get(
    `${(await listen(statusHandler(loop, { page: true }))).origin}/status.json`,
  );
  assert.deepEqual([status, text.includes('broken'), /broken override/.test(printed[0])], [500, false, true]);
  assert.throws(() => statusHandler([loop]), /takes one loop or group/);
  assert.throws(() => statusHandler(loop, { page: 'false' }), /must be true or false/);
  assert.throws(() => statusHandler(loop, { pages: true }), /pages/);
});

test.run();

import { once } from 'node:events';
import { get } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { assert, root, suite } from '../support/harness.js';
import { recipe, request, terminate, urlOf } from './project.js';

const test = suite('recipes for servers and signals');

test('an event stream is ended cleanly at a stop, and its subscription with it', async () => {
  // The timer would keep the process alive if it stayed subscribed.
  const run = recipe(
    'An event stream',
    `import { interval } from 'rxjs'; const prices$ = interval(1);`,
  ).start();
  const [response] = await once(get(await urlOf(run, 8080)), 'response');
  await once(response, 'readable');
  const [events] = await Promise.all([text(response), terminate(run)]);
  assert.match(events, /^(data: \d+\n\n)+$/);
  assert.equal(run.stderr, '');
});

test("Fastify's hooks run before the first request and after the last answer", async () => {
  const run = recipe(
    'Fastify',
    `async function routes(app) {
      app.addHook('onReady', async () => console.log('onReady'));
      app.addHook('onClose', async () => console.log('onClose'));
      app.get('/', async () => {
        console.log('asked');
        await new Promise((resolve) => process.once('SIGTERM', () => setTimeout(resolve, 200)));
        console.log('answered');
        return 'hello';
      });
    }`,
  ).start();
  const answer = request(await urlOf(run, 8080));
  await run.printed(/asked/);
  await terminate(run);
  assert.deepEqual(await answer, { status: 200, body: 'hello' });
  assert.match(run.stdout + run.stderr, /^onReady\nport .*\nasked\nanswered\nonClose\n$/);
});

test('SIGHUP loads the configuration again, and a bad one stops nothing', async () => {
  const run = recipe(
    'SIGHUP as reload',
    `import { PeriodicLoop } from 'loopwire';
    let loads = 0;
    async function loadConfig() {
      console.log('load', ++loads);
      if (loads === 2) throw new Error('a bad line');
    }
    const app = new PeriodicLoop(() => {}, 'app', '1h');`,
  ).start();
  for (const load of [/load 1/, /load 2/]) {
    await run.printed(load);
    run.child.kill('SIGHUP');
  }
  await run.printed(/load 3/);
  await terminate(run);
  assert.match(run.stderr, /a bad line/);
});

const PROGRAM = `process.on('SIGTERM', () => (console.log('saved'), process.exit())); setInterval(() => {}, 1e6); console.log('up');`;
for (const [flags, programs, cleanUp] of [
  [[], '', /closed\n/],
  [
    ['--signal', 'SIGURG'],
    `new ProcessLoop(process.execPath, ['program.js'], { ready: /up/ }),`,
    /saved\n[^]*closed\n/,
  ],
] as const) {
  test(`${['nodemon', ...flags].join(' ')} lets the tree stop before it starts it again`, async () => {
    const { start, write } = recipe(
      'nodemon',
      `import { delay, LoopGroup, ProcessLoop, ResourceLoop } from 'loopwire';
      const db = new ResourceLoop(() => {}, { close: () => delay('700ms').then(() => console.log('closed')) });
      const app = new LoopGroup([db, ${programs} new ResourceLoop(() => console.log('serving'))]);`,
    );
    write('program.js', PROGRAM);
    const run = start([
      join(root, 'node_modules/nodemon/bin/nodemon.js'),
      '--no-update-notifier',
      ...flags,
      'main.mjs',
    ]);
    await run.printed(/serving/);
    run.child.stdin.write('rs\n');
    const [, between] = await run.printed(/serving\n([^]*)serving\n/);
    assert.match(between, cleanUp);
    assert.equal(run.stderr, '');
    run.signalGroup('SIGINT');
    await run.ended;
  });
}

test.run();

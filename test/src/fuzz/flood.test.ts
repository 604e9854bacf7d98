import fc from 'fast-check';
import { assert, suite, until } from '../../support/harness.js';
import { range } from '../pool/setup.js';
import { cancelled, connect, gate, settled } from '../session/setup.js';
import { collect, count } from '../transport/conformance-streams.js';
import { check } from './arbitraries.js';

const test = suite('a small server under a flood');
const limits = { inboxMessages: 2, concurrentRequests: 3 };
/** Requests of this size fill the streams between the sides, so that what follows them has to wait. */
const headers = { padding: 'x'.repeat(1000) };

function smallServer() {
  const pair = connect({ timeout: null }, { limits });
  const state = { running: 0, begun: 0, events: 0 };
  const begin = () => (state.running++, state.begun++);
  const counted = (handle) => (value, context) => (
    begin(),
    handle(value, context).finally(() => state.running--)
  );
  pair.far.onRequest(
    'upload',
    counted(async (items) => (await collect(items)).length),
  );
  pair.far.onRequest(
    'poll',
    counted((_, context) => cancelled(context)),
  );
  pair.far.onRequest(
    'plain',
    counted(async () => 'answer'),
  );
  pair.far.onRequest('stream', async function* () {
    begin();
    try {
      // Together they are more than a window, so the last needs credit.
      for (const length of [2 ** 20, 1]) yield Buffer.alloc(length);
    } finally {
      state.running--;
    }
  });
  pair.far.onMessage('event', () => state.events++);
  /** Moves the clock until the promise has settled. It fails if that takes long enough to be a deadlock. */
  async function drive(promise) {
    let isSettled = false;
    void promise.finally(() => (isSettled = true));
    for (let seconds = 0; !isSettled; seconds++) {
      assert.ok(seconds < 600, 'The session has stopped moving.');
      await pair.clock.advance('1s').then(settled);
    }
    return promise;
  }
  return { ...pair, state, drive };
}

test('every call is served, cancelled or refused, and the server recovers', async () => {
  const kind = fc.constantFrom('upload', 'upload', 'stream', 'poll', 'plain', 'event');
  const bursts = fc.array(fc.tuple(kind, fc.integer({ min: 1, max: 60 }), fc.boolean()), {
    minLength: 3,
    maxLength: 7,
  });
  let refusals = 0;
  await check(25, fc.tuple(bursts, fc.boolean()), async ([list, leaves]) => {
    const { client, far, state, drive } = smallServer();
    const controller = new AbortController();
    const calls = [];
    let events = 0;
    // Events cannot be refused, and take no place from a plain request, so these two are not mixed.
    const hasPolls = list.some(([kind]) => kind === 'poll');
    for (const [kind, length, isCancelled] of list) {
      if (kind === 'event' && hasPolls) continue;
      const options = { headers, signal: isCancelled || kind === 'poll' ? controller.signal : undefined };
      for (const _ of range(kind === 'stream' ? Math.min(length, 6) : length)) {
        if (kind === 'event') void client.notify('event', events++, { headers });
        else if (kind === 'stream')
          calls.push(collect(client.stream(kind, 0, options)).then((items) => items.length));
        else calls.push(client.request(kind, kind === 'upload' ? count(2) : 0, options));
      }
    }
    const outcomes = Promise.all(calls.map((call) => call.catch((error) => error.code)));
    await settled();
    controller.abort();
    const allowed = [
      2,
      'answer',
      'ERR_CANCELLED',
      'ERR_QUEUE_FULL',
      ...(leaves ? ['ERR_SESSION_CLOSED'] : []),
    ];
    if (leaves) await drive(client.close({ grace: '1h' }));
    const results = await drive(outcomes);
    assert.deepEqual(
      results.filter((result) => !allowed.includes(result)),
      [],
    );
    const refused = results.filter((result) => result === 'ERR_QUEUE_FULL').length;
    refusals += refused;
    assert.ok(state.begun <= calls.length - refused, 'A call that was refused has run.');
    if (!leaves) assert.equal(await drive(client.request('plain')), 'answer');
    await drive(client.close());
    await until(() => far.sessions.length === 0 && state.running === 0);
    assert.equal(state.events, events);
  });
  assert.ok(refusals > 0, 'No flood was large enough.');
});

test('the excess is refused as calls that did not run, and the rest are served', async () => {
  const { client, state, drive } = smallServer();
  const outcomes = await drive(
    Promise.allSettled(range(200).map(() => client.request('upload', count(2), { headers }))),
  );
  const refused = outcomes.filter(({ reason }) => reason);
  assert.match(refused[0].reason.message, /refused and did not run.*limits\.inboxMessages/);
  assert.ok(state.begun >= 20);
  assert.equal(state.begun + refused.length, 200);
});

test('a backlog of work that needs no input is served whole, however slow', async () => {
  const { client, far, clock } = smallServer();
  const slow = gate();
  far.onRequest('slow', () => slow);
  const calls = Promise.all(range(200).map(() => client.request('slow', 0, { headers })));
  await clock.advance('1m');
  slow.resolve('done');
  assert.deepEqual(await calls, Array(200).fill('done'));
});

test.run();

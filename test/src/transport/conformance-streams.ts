// What streams do on every transport, against fixtures/far-streams.
import { CancelledError, SessionClosedError, TimeoutError } from 'loopwire';
import { assert, rejection, until } from '../../support/harness.js';
import { gate } from '../session/setup.js';
import { MIXED } from './fixtures/far-streams.js';

const range = (length) => Array.from({ length }, (_, n) => n);
const next = (session, name) => new Promise((resolve) => session.onMessage(name, resolve));

export async function collect(stream, items = []) {
  for await (const item of stream) items.push(item);
  return items;
}

export async function* count(to = Infinity, ended?) {
  try {
    for (let n = 0; n < to; n++) yield n;
  } finally {
    ended?.resolve();
  }
}

export function conformStreams(test, open) {
  test('streams items in order and with their types, within a window, and fails only the stream at fault', async () => {
    const session = await open();
    assert.deepEqual(await collect(session.stream('numbers', { count: 3000 })), range(3000));
    assert.deepEqual(await collect(session.stream('mixed')), MIXED);
    assert.deepEqual(await collect(session.stream('echo', [1, 2])), [[1, 2]]);
    assert.deepEqual(await collect(session.stream('echo', {})), [{}]);
    assert.match((await rejection(session.request('mixed'))).message, /stream\(\)/);
    for (const [then, code] of [
      ['throw', 'E_ROWS'],
      ['bigint', 'ERR_ENCODE'],
    ]) {
      const [items, ended] = [[], next(session, 'finally')];
      assert.equal(
        (await rejection(collect(session.stream('numbers', { count: 3, then }), items))).code,
        code,
      );
      assert.deepEqual([items, await ended], [range(3), undefined]);
    }

    for (const [bytes, window] of [
      [0, 1024],
      [65_536, 16],
    ]) {
      const stalled = session.stream('numbers', { bytes });
      await stalled.next();
      await until(async () => (await session.request('produced')) >= window - 1);
      for (const n of range(5)) assert.equal(await session.request('echo', n), n);
      assert.ok((await session.request('produced')) <= window);
      await Promise.all([next(session, 'finally'), stalled.return()]);
    }
  });

  test('ends the producer at a break, a throw, a signal and a timeout, and carries uploads', async () => {
    const session = await open();
    const controller = new AbortController();
    const consume = async (plan, options, onItem) => {
      const ended = next(session, 'finally');
      try {
        for await (const item of session.stream('numbers', plan, options)) if (onItem(item)) break;
      } catch (error) {
        return error;
      } finally {
        await ended;
      }
    };
    assert.equal(await consume({}, {}, (n) => n === 5), undefined);
    assert.ok((await consume({}, {}, () => assert.fail())) instanceof assert.AssertionError);
    const seen = [];
    const aborted = await consume(
      {},
      { signal: controller.signal },
      (n) => void (seen.push(n), controller.abort()),
    );
    assert.deepEqual([aborted instanceof CancelledError, seen], [true, [0]]);
    assert.ok(
      (await consume({ count: 0, then: 'hang' }, { timeout: 150 }, () => {})) instanceof TimeoutError,
    );

    assert.deepEqual(await collect(session.stream('mirror', count(3000))), range(3000));
    assert.deepEqual(await collect(session.stream('mirror', session.stream('mixed'))), MIXED);
    const ended = gate();
    assert.equal(await session.request('take', count(Infinity, ended), { headers: { most: 10 } }), 10);
    await ended;
    const [failure, heard] = [new Error('bad source'), next(session, 'upload failed')];
    const failing = (async function* () {
      yield* count(4);
      throw failure;
    })();
    assert.equal(await rejection(session.request('take', failing)), failure);
    assert.deepEqual(await heard, [4, 'bad source']);
  });

  test('never ends a stream as if it were whole when the other side dies', async () => {
    const session = await open({}, true);
    const ended = gate();
    const [download, both] = [
      session.stream('numbers', {}),
      session.stream('mirror', count(Infinity, ended)),
    ];
    await Promise.all([download.next(), both.next()]);
    await session.notify('die');
    for (const stream of [download, both])
      assert.ok((await rejection(collect(stream))) instanceof SessionClosedError);
    await Promise.all([ended, session.closed]);
  });
}

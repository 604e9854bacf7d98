import { IpcPeer, LogMessage, PeriodicLoop } from 'loopwire';
import { assert, rejection, suite } from '../../support/harness.js';
import { connect, gate, rawSession, settled } from './setup.js';

const test = suite('handlers');

class Point {
  static messageName = 'geometry.Point';
  constructor(
    public x,
    public y,
  ) {}
  get length() {
    return Math.hypot(this.x, this.y);
  }
}

test("events go to every handler that matches, in the order added, a session's first", async () => {
  const { far, client, server } = connect();
  const calls = [];
  far.onMessage('job.done', () => calls.push('peer'));
  server.onMessage(/^job\./g, () => calls.push('pattern'));
  const remove = server.onMessage('job.done', () => (calls.push('once'), remove()));
  const removeAll = server.onMessage((_, { message }) => calls.push(message.name));
  for (const name of ['job.done', 'job.done', 'other']) await client.notify(name);
  await settled();
  removeAll();
  await client.notify('other');
  await settled();
  assert.deepEqual(calls, ['pattern', 'once', 'job.done', 'peer', 'pattern', 'job.done', 'peer', 'other']);
});

test('a pattern or catch-all passes a request on by returning undefined', async () => {
  const { far, client, server } = connect();
  server.onRequest(async (value) => (value === 'first' ? 'catch-all' : undefined));
  server.onRequest(/^a/, (value) => (value === 'second' ? 'pattern' : undefined));
  far.onRequest('ask', () => 'named');
  const replies = await Promise.all(
    ['first', 'second', 'third'].map((value) => client.request('ask', value)),
  );
  assert.deepEqual(replies, ['catch-all', 'pattern', 'named']);
  await assert.rejects(client.request('another'), {
    code: 'ERR_UNHANDLED_REQUEST',
    message: /returning undefined/,
  });
});

test('bad handlers and options are refused by name', () => {
  const peer = new IpcPeer();
  const remove = peer.onRequest('a', () => {});
  assert.throws(() => peer.onRequest('a', () => {}), /"a" has a handler already/);
  remove();
  peer.onRequest('a', () => {});
  assert.throws(() => peer.onMessage('a'), /handler must be a function/);
  assert.throws(() => peer.onMessage(5, () => {}), /a name, a RegExp or a message class, not 5/);
  assert.throws(
    () => peer.onMessage(class LogMessage {}, () => {}),
    /Two classes have the wire name "LogMessage"/,
  );
  for (const [options, expected] of [
    [{ limits: { messageByte: 1 } }, /no limit "messageByte"/],
    [{ limits: { inboxMessages: 0 } }, /limits.inboxMessages must be/],
    [{ timeout: 'soon' }, /timeout "soon" is not a length of time/],
    [{ serializer: JSON }, /serializer must have/],
    [{ compress: true }, /must be 'gzip'/],
    [{ framing: 'interop' }, /framing option/],
    [{ idGenerator: 'x' }, /idGenerator option must be a function/],
    [{ types: ['Point'] }, /"Point" is not a class/],
    [{ types: [(() => class {})()] }, /needs a name/],
  ]) {
    assert.throws(() => new IpcPeer(options), expected);
  }
  assert.throws(() => peer.createStreamSession({}, {}), /takes a Node Readable/);
  assert.equal(peer.state, 'idle');
});

test('instances arrive as instances, in replies too', async () => {
  const { client, server } = connect({ types: [Point] });
  const logged = gate();
  server.onMessage(LogMessage, logged.resolve);
  server.onRequest(Point, (point, { headers }) => new Point(point.length, Number(headers.get('y'))));
  await client.notify(new LogMessage('hello', 'debug'));
  assert.deepEqual(await logged, new LogMessage('hello', 'debug'));
  assert.deepEqual(await client.request(new Point(3, 4), { headers: { y: 1 } }), new Point(5, 1));
});

test('only classes that the receiver named are built, and the wire cannot set a prototype', async () => {
  const { client, server } = connect();
  server.onRequest('make', () => new Point(1, 2));
  assert.deepEqual(await client.request('make'), { x: 1, y: 2 });
  server.onRequest(Point, (point) => [point instanceof Point, point.polluted ?? null]);
  assert.deepEqual(await client.request('geometry.Point', JSON.parse('{"__proto__":{"polluted":1}}')), [
    true,
    null,
  ]);
  assert.match(
    (await rejection(client.request('geometry.Point', 5))).message,
    /needs an object of fields, not 5/,
  );
});

test('an event handler that throws, or an event that cannot be decoded, is an error event', async () => {
  const { peer, session, input } = rawSession();
  const seen = [];
  session.onMessage('a', () => assert.fail('sync'));
  session.onMessage('a', async () => assert.fail('async'));
  session.onMessage('a', (value) => seen.push(value));
  input.write(
    'Interop-Rpc-Class: a\n\ntext\n\nInterop-Rpc-Class: a\nContent-Type: application/json\n\n{\n\n',
  );
  input.write('Interop-Error: out of paper\n\n\n');
  await settled();
  assert.deepEqual(seen, ['text\n']);
  const messages = peer.errors.map((error) => error.message.replace(/:.*/, '')).sort();
  assert.deepEqual(messages, ['Cannot decode the message "a"', 'async', 'out of paper', 'sync']);
  assert.equal(peer.state, 'running');
});

test('handlers attached in the creating tick miss nothing, even what came before the close', async () => {
  const { session, input } = rawSession();
  input.end('Interop-Rpc-Class: a\n\n1\n\nInterop-Rpc-Class: b\n\n2\n\n');
  await null;
  const seen = [];
  session.messages$.subscribe({
    next: ({ name, value }) => seen.push([name, value]),
    complete: () => seen.push('end'),
  });
  assert.deepEqual(await session.closed, {});
  await settled();
  assert.deepEqual(seen, [['a', '1\n'], ['b', '2\n'], 'end']);
  const late = [gate(), gate()];
  session.messages$.subscribe({ complete: late[0].resolve });
  session.output$.subscribe({ complete: late[1].resolve });
  await Promise.all(late);
});

test('handlers run concurrently, start in order, and keep to their limit', async () => {
  const { client, server } = connect({}, { limits: { concurrentRequests: 3 } });
  const gates = [];
  const handler = (index) => (assert.equal(index, gates.length), (gates[index] = gate()));
  server.onRequest('work', handler);
  server.onMessage('work', handler);
  const sent = [0, 1, 2, 3, 4].map((index) =>
    index % 2 ? client.notify('work', index) : client.request('work', index),
  );
  await settled();
  assert.equal(gates.length, 3);
  gates[1].resolve();
  await settled();
  assert.equal(gates.length, 4);
  for (const index of [0, 2, 3, 4]) await (gates[index].resolve(index), settled());
  assert.deepEqual(await Promise.all(sent), [0, 'sent', 2, 'sent', 4]);
});

test('a periodic sender that returns notify() or broadcast() goes on', async () => {
  const { clock, near, client, server } = connect();
  let ticks = 0;
  server.onMessage('tick', () => ticks++);
  const senders = [() => client.notify('tick'), () => near.broadcast('tick')].map(
    (send) => new PeriodicLoop(send, 'sender', '1s', { clock }),
  );
  for (const sender of senders) sender.start();
  await clock.advance('2s');
  await Promise.all([...senders.map((sender) => sender.stop()), settled()]);
  assert.equal(ticks, 6);
});

test('a message sent with the wrong call says which call to use', async () => {
  const { far, client, server } = connect();
  far.onRequest('ask', assert.fail);
  server.onMessage('tell', assert.fail);
  await client.notify('ask');
  await client.notify('unknown');
  assert.match((await rejection(client.request('tell'))).message, /send it with notify\(\)/);
  assert.deepEqual(
    far.errors.map((error) => error.code),
    ['ERR_UNHANDLED_EVENT'],
  );
});

test.run();

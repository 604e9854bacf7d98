import * as loopwire from 'loopwire';
import { createSessionPair } from 'loopwire/testing';
import { assert, defer, rejection, suite } from '../support/harness.js';

const test = suite('options');
const lw: any = loopwire;
const run = () => {};

test('a misspelled or misplaced option is refused by name', async () => {
  const peer = new lw.IpcPeer();
  const [session]: any = createSessionPair();
  defer(() => session.close());
  const registry = new lw.RpcRegistry();
  const Job = lw.defineService('Job', ['run']);
  const takers = [
    (options) => new lw.GenericLoop(run, 'job', options),
    (options) => new lw.PeriodicLoop(run, 'job', 1, options),
    (options) => new lw.PeriodicLoop(run, 'job', 1, { retry: options }),
    (options) => new lw.CronLoop(run, 'job', '@daily', options),
    (options) => new lw.CronSchedule('@daily', options),
    (options) => new lw.LoopGroup([], options),
    (options) => new lw.LoopGroup([], { restart: options }),
    (options) => new lw.IpcPeer(options),
    (options) => new lw.WorkerPool('node', [], options),
    (options) => new lw.WorkerPool('node', [], { heartbeat: options }),
    (options) => new lw.RpcServer(registry, 0, options),
    (options) => new lw.ControlServer(peer, 0, options),
    (options) => new lw.RpcClient(session, options),
    (options) => new lw.RpcClient(session).createProxy(Job, options),
    (options) => registry.registerRemoteObject(Job, { run }, options),
    (options) => peer.createProcessSession('node', [], options),
    (options) => peer.createStdioSession(options),
    (options) => peer.createStreamSession(null, null, options),
    (options) => peer.createPortSession(null, options),
    (options) => peer.createFifoSession({}, options),
    (options) => peer.connect('unix:absent.sock', options),
    (options) => peer.listen(0, options),
    (options) => peer.stop(options),
    (options) => session.request('a', 1, options),
    (options) => session.notify('a', 1, options),
    (options) => session.close(options),
    (options) => new lw.WorkerPool('node').request('a', 1, options),
    (options) => lw.delay(1, options),
    (options) => lw.timeout(run, 1, options),
    (options) => lw.all([], options),
    (options) => lw.runUntilShutdown(peer, options),
    createSessionPair,
  ];
  for (const take of takers) {
    const refusal = async (options) => await take(options);
    assert.match(
      (await rejection(refusal({ timezone: 'UTC' }))).message,
      /has no option "timezone". Its options are /,
      String(take),
    );
    assert.equal(
      (await rejection(refusal(new AbortController().signal))).code,
      'ERR_INVALID_ARGUMENT',
      String(take),
    );
  }
  assert.equal(peer.state, 'idle');
});

test('a token in the wrong place opens no listener, and is not shown', async () => {
  assert.throws(() => new lw.IpcPeer({ token: 'hunter2' }), /has no option "token"/);
  assert.doesNotMatch((await rejection(new lw.IpcPeer().listen(0, 'hunter2'))).message, /hunter2/);
});

test('the habits of other libraries get the signature or a hint', async () => {
  for (const [make, expected] of [
    [() => new lw.CronLoop('* * * * *', run), /Write new CronLoop\(callback, name, expression\)/],
    [() => new lw.CronLoop(run, '* * * * *'), /third argument is missing/],
    [() => new lw.PeriodicLoop(run, 1000), /name must be text, not 1000. Write new PeriodicLoop/],
    [() => new lw.PeriodicLoop(run, 'job', 1, { immediate: 'false' }), /true or false, not "false"/],
    [() => new lw.LoopGroup(new lw.IpcPeer(), new lw.IpcPeer()), /takes a list of loops/],
    [() => new lw.WorkerPool('worker.js', { size: 2 }), /a command and a list of arguments/],
    [() => new lw.WorkerPool('node', [], { size: '2' }), /Convert text with Number/],
    [() => new lw.RpcClient(Promise.resolve(1)), /is an await missing/],
  ] as any) {
    assert.throws(make, expected);
  }
  assert.match(
    (await rejection(lw.runUntilShutdown(new lw.IpcPeer(), new lw.IpcPeer()))).message,
    /LoopGroup/,
  );
});

test('a subclass may hand on options of its own, and a shared name or clock does no harm', async () => {
  class Mailer extends lw.PeriodicLoop {}
  class Hub extends lw.IpcPeer {}
  assert.equal(new (Mailer as any)(run, 'mail', 1, { smtp: 'here' }).name, 'mail');
  assert.equal(new (Hub as any)({ name: 'hub', rooms: 3 }).name, 'hub');
  assert.deepEqual(await lw.all([1], { name: 'shared', unknown: undefined }), [1]);
});

test.run();

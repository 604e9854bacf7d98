// Each way of calling a child: `serve` runs in the child, and `open` in the parent gives the function that calls it.
import { fork, spawn } from 'node:child_process';
import { fileURLToPath } from 'node:url';

const CHILD = fileURLToPath(new URL('child.js', import.meta.url));
const piped = (name) => spawn(process.execPath, [CHILD, name], { stdio: ['pipe', 'pipe', 'inherit'] });

async function openSession(name) {
  const { IpcPeer } = await import('loopwire');
  return new IpcPeer().createProcessSession(process.execPath, [CHILD, name]);
}

function processSend(serialization) {
  return {
    serve: () => process.on('message', (message) => process.send(message)),
    open(name) {
      const child = fork(CHILD, [name], { serialization, execArgv: [] });
      const pending = new Map();
      let count = 0;
      child.on('message', ({ id, value }: any) => (pending.get(id)(value), pending.delete(id)));
      return (value) =>
        new Promise((resolve) => (pending.set(++count, resolve), child.send({ id: count, value })));
    },
  };
}

/** capnweb's transport, over the channel of fork(). */
export function capnTransport(channel) {
  const received = [];
  let wake;
  channel.on('message', (message) => (wake ? (wake(message), (wake = undefined)) : received.push(message)));
  return {
    send: async (message) => void channel.send(message),
    receive: async () => received.shift() ?? new Promise((resolve) => (wake = resolve)),
  };
}

async function jsonRpc(input, output) {
  const { createMessageConnection, StreamMessageReader, StreamMessageWriter } =
    await import('vscode-jsonrpc/node');
  const connection = createMessageConnection(new StreamMessageReader(input), new StreamMessageWriter(output));
  connection.listen();
  return connection;
}

const birpcOver = (channel) => ({
  post: (data) => channel.send(data),
  on: (take) => channel.on('message', take),
});

export const links = {
  loopwire: {
    async serve() {
      const { IpcPeer } = await import('loopwire');
      new IpcPeer().createStdioSession().onRequest('echo', (value) => value);
    },
    async open(name) {
      const session = await openSession(name);
      return (value) => session.request('echo', value);
    },
  },
  'loopwire proxy': {
    async serve() {
      const { defineService, IpcPeer, RpcRegistry } = await import('loopwire');
      const registry = new RpcRegistry().registerRemoteObject(defineService<any>('Echo', ['echo']), {
        echo: (value) => value,
      });
      registry.serve(new IpcPeer().createStdioSession());
    },
    async open(name) {
      const { defineService, RpcClient } = await import('loopwire');
      const proxy: any = new RpcClient(await openSession(name)).createProxy(
        defineService<any>('Echo', ['echo']),
      );
      return (value) => proxy.echo(value);
    },
  },
  'loopwire sockets': {
    async serve() {
      const { IpcPeer } = await import('loopwire');
      const peer = new IpcPeer();
      peer.onRequest('echo', (value) => value);
      peer.onRequest('listen', async () => (await peer.listen(0)).address);
      void peer.createStdioSession().closed.then(() => process.exit());
    },
    async open(name, { inFlight }) {
      const { IpcPeer } = await import('loopwire');
      const address = await (await openSession(name)).request<string>('listen');
      const peer = new IpcPeer();
      while (peer.sessions.length < inFlight) await peer.connect(address);
      const { sessions } = peer;
      return (value, lane) => sessions[lane].request('echo', value);
    },
  },
  birpc: {
    async serve() {
      (await import('birpc')).createBirpc({ echo: (value) => value }, birpcOver(process));
    },
    async open(name) {
      const child = fork(CHILD, [name], { execArgv: [] });
      const rpc: any = (await import('birpc')).createBirpc({}, birpcOver(child));
      return (value) => rpc.echo(value);
    },
  },
  'process.send': processSend('json'),
  'process.send advanced': processSend('advanced'),
  capnweb: {
    async serve() {
      const { RpcSession, RpcTarget } = await import('capnweb');
      class Echo extends RpcTarget {
        echo(value) {
          return value;
        }
      }
      new RpcSession(capnTransport(process), new Echo());
    },
    async open(name) {
      const { RpcSession } = await import('capnweb');
      const remote: any = new RpcSession(
        capnTransport(fork(CHILD, [name], { execArgv: [] })),
      ).getRemoteMain();
      return (value) => remote.echo(value);
    },
  },
  'vscode-jsonrpc': {
    serve: async () => (await jsonRpc(process.stdin, process.stdout)).onRequest('echo', (value) => value),
    async open(name) {
      const child = piped(name);
      const connection = await jsonRpc(child.stdout, child.stdin);
      return (value) => connection.sendRequest('echo', value);
    },
  },
  // No framing and one call at a time. As in any RPC, each side has the whole message before it acts on it.
  'bare pipes': {
    serve: () => collect(process.stdin, Number(process.argv[3]), (whole) => process.stdout.write(whole)),
    open(name, { bytes = 1 }) {
      const child = spawn(process.execPath, [CHILD, name, String(bytes)], {
        stdio: ['pipe', 'pipe', 'inherit'],
      });
      let resolveCall;
      collect(child.stdout, bytes, (whole) => resolveCall(whole));
      return (value) => new Promise((resolve) => ((resolveCall = resolve), child.stdin.write(value)));
    },
  },
};

function collect(stream, bytes, onWhole) {
  let [chunks, size] = [[], 0];
  stream.on('data', (chunk) => {
    chunks.push(chunk);
    if ((size += chunk.length) < bytes) return;
    const whole = chunks.length === 1 ? chunk : Buffer.concat(chunks);
    [chunks, size] = [[], 0];
    onWhole(whole);
  });
}

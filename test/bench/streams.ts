// Each way of streaming from a child: `serve` runs in the child, and `open` in the parent gives what is read.
// The streams never end, and every producer goes at the pace of its own flow control.
import { fork, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { capnTransport } from './links.js';
import { rateOf, TEXT } from './work.js';

const CHILD = fileURLToPath(new URL('stream-child.js', import.meta.url));
const CHUNK = Buffer.alloc(2 ** 16, 7);
const FIRST_ID = 100_000;
const row = (id) => ({ id, user: 'ada', text: TEXT });

const toJson = (value) => Buffer.from(JSON.stringify(value));
const fromJson = (bytes) => JSON.parse(bytes.toString());
/** The rows are JSON here too, so that only the transports differ. */
const GRPC_SERVICE = {
  rows: {
    path: '/Bench/Rows',
    requestStream: false,
    responseStream: true,
    requestSerialize: toJson,
    requestDeserialize: fromJson,
    responseSerialize: toJson,
    responseDeserialize: fromJson,
  },
};

export const sources = {
  loopwire: {
    async serve() {
      const session = new (await import('loopwire')).IpcPeer().createStdioSession();
      session.onRequest('rows', async function* () {
        for (let id = FIRST_ID; ; id++) yield row(id);
      });
      session.onRequest('chunks', async function* () {
        for (;;) yield CHUNK;
      });
    },
    async open(name, what) {
      const { IpcPeer } = await import('loopwire');
      return new IpcPeer().createProcessSession(process.execPath, [CHILD, name]).stream(what);
    },
  },
  'grpc-js': {
    async serve() {
      const { Server, ServerCredentials } = await import('@grpc/grpc-js');
      const server = new Server();
      server.addService(GRPC_SERVICE, {
        async rows(call) {
          for (let id = FIRST_ID; ; id++) if (!call.write(row(id))) await once(call, 'drain');
        },
      });
      server.bindAsync(process.argv[3], ServerCredentials.createInsecure(), (error) => {
        if (error) throw error;
        process.send('listening');
      });
    },
    async open(name) {
      const { credentials, makeGenericClientConstructor } = await import('@grpc/grpc-js');
      const folder = mkdtempSync(join(tmpdir(), 'bench-'));
      process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
      const address = `unix:${join(folder, 'socket')}`;
      await once(fork(CHILD, [name, address], { execArgv: [] }), 'message');
      const Client = makeGenericClientConstructor(GRPC_SERVICE, 'Bench');
      return new Client(address, credentials.createInsecure()).rows({});
    },
  },
  capnweb: {
    async serve() {
      const { RpcSession, RpcTarget } = await import('capnweb');
      class Rows extends RpcTarget {
        rows() {
          let id = FIRST_ID;
          return new ReadableStream({ pull: (controller) => controller.enqueue(row(id++)) });
        }
      }
      new RpcSession(capnTransport(process), new Rows());
    },
    async open(name) {
      const { RpcSession } = await import('capnweb');
      const session = new RpcSession(capnTransport(fork(CHILD, [name], { execArgv: [] })));
      return (session.getRemoteMain() as any).rows();
    },
  },
  'bare pipes': {
    async serve() {
      process.stdout.on('error', () => process.exit());
      for (;;) if (!process.stdout.write(CHUNK)) await once(process.stdout, 'drain');
    },
    open: (name) => spawn(process.execPath, [CHILD, name], { stdio: ['ignore', 'pipe', 'inherit'] }).stdout,
  },
};

/** Reads the stream with `for await`, and gives how fast the sum of what `weigh` returns for its items grows. */
async function read(name, what, weigh) {
  const stream = await sources[name].open(name, what);
  let sum = 0;
  return new Promise<number>((resolve, reject) => {
    (async () => {
      for await (const item of stream) {
        if (sum === 0) void rateOf(() => sum).then(resolve);
        sum += weigh(item);
      }
      throw new Error(`The stream of ${name} ended`);
    })().catch(reject);
  });
}

export async function rows(name) {
  let id = FIRST_ID;
  const rate = await read(name, 'rows', (item) => {
    if (item.id !== id++ || item.user !== 'ada' || item.text !== TEXT)
      throw new Error(`${name} gave a wrong row`);
    return 1;
  });
  return { rate };
}

export async function chunks(name) {
  const rate = await read(name, 'chunks', (chunk) => {
    if (chunk[0] !== CHUNK[0] || chunk.at(-1) !== CHUNK[0]) throw new Error(`${name} gave wrong bytes`);
    return chunk.length;
  });
  return { mibRate: rate / 2 ** 20 };
}

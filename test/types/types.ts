// Compiled by `npm run check:docs`, and never run. Each expected error is a mistake that the types must catch.
import {
  all,
  any,
  defineService,
  GenericLoop,
  type HandlerContext,
  type IpcPeer,
  type IpcSession,
  LogMessage,
  Message,
  PeriodicLoop,
  type RequestOptions,
  RpcClient,
  RpcRegistry,
  RpcServer,
  settle,
  SignalLoop,
  some,
  timeout,
  type ChildLoop,
  type WorkerPool,
} from 'loopwire';
import { from, type Observable, of } from 'rxjs';

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare function is<Expected>(): <Actual>(
  value: Actual,
  ...mismatch: Same<Actual, Expected> extends true ? [] : [never]
) => void;

// Services

interface Calculator {
  add(a: number, b?: number): number;
  load(key: string): Promise<string[]>;
  reset(): void;
  readonly precision: number;
}
const Calc = defineService<Calculator>('Calc', ['add', 'load', 'reset']);
// @ts-expect-error -- no such method
defineService<Calculator>('Calc', ['subtract']);
// @ts-expect-error -- not a method
defineService<Calculator>('Calc', ['precision']);

const calc = new RpcClient(4000).createProxy(Calc);
is<Promise<number>>()(calc.add(1));
is<Promise<string[]>>()(calc.load('a'));
is<Promise<void>>()(calc.reset());
// @ts-expect-error -- no such method
void calc.subtract(1, 2);
// @ts-expect-error -- a wrong argument
void calc.add('1');
// @ts-expect-error -- a missing argument
void calc.load();
// @ts-expect-error -- left out of the second type parameter
void new RpcClient(4000).createProxy(defineService<Calculator, 'add'>('Calc', ['add'])).reset();

const registry = new RpcRegistry();
registry.registerRemoteObject(Calc, { add: async (a, b = 0) => a + b, load: (key) => [key], reset() {} });
registry.registerRemoteObject(Calc, (context) => ({
  add: (a) => a,
  load: () => context.headers.getAll('a'),
  reset() {},
}));
// @ts-expect-error -- a method is missing
registry.registerRemoteObject(Calc, { add: () => 1 });
// @ts-expect-error -- a wrong result
registry.registerRemoteObject(Calc, { add: () => '1', load: () => [], reset() {} });
// @ts-expect-error -- a validator for no method
registry.registerRemoteObject(Calc, {} as Calculator, { validate: { sum: undefined } });

// Sessions

interface Worker {
  sum(terms: number[]): number;
  flush(): void;
  square?(value: number): number;
}
interface Parent {
  log(line: string): void;
}
declare const peer: IpcPeer<Worker, Parent>;
declare const pool: WorkerPool<Worker>;
declare const child: ChildLoop<Worker>;
declare const loose: IpcSession;
const typed = peer.createProcessSession('node');

is<Promise<number>>()(typed.request('sum', [1], { timeout: '1s' }));
is<Promise<number>>()(pool.request('sum', [1]));
is<Promise<number>>()(child.request('sum', [1]));
is<Promise<void>>()(typed.request('flush'));
typed.onMessage('log', (line) => is<string>()(line));
pool.onRequest('sum', (terms) => terms.length);
is<Promise<number>>()(typed.request('square', 2));
is<Promise<number>>()(new RpcServer<Worker>(registry, 0).sessions[0]!.request('sum', [1]));
peer.onMessage('log', (_, { session }) => is<Promise<number>>()(session.request('sum', [1])));
peer.onMessage('log', (_, { session }) => session === typed && new Set([typed]).has(session));
peer.onMessage('log', (_, context: HandlerContext) => context.session.close());
peer.onRequest('log', (line) => line.length);
pool.onRequest('sum', () => new Message());
// @ts-expect-error -- no such message
void typed.request('log', 'x');
// @ts-expect-error -- a wrong value
void typed.notify('sum', 'x');
// @ts-expect-error -- a missing value
void peer.broadcast('sum');
// @ts-expect-error -- a wrong reply
pool.onRequest('sum', () => 'x');

is<Promise<unknown>>()(loose.request('anything', 1));
is<Promise<string>>()(loose.request<string>('anything', 1, { onProgress: (step: number) => step }));
loose.onMessage(LogMessage, (message) => is<LogMessage>()(message));
loose.onRequest(/^a/, (value: number, { session }) => session.request('b', value));
loose.onMessage((value) => is<unknown>()(value));
for (const target of [typed, peer, pool, loose]) registry.serve(target);
for (const target of [typed, pool, loose, 'unix:/a', [1, 2]]) new RpcClient(target);

// Loops and combinators

new PeriodicLoop(
  function (loop) {
    is<PeriodicLoop>()(this);
    is<PeriodicLoop>()(loop);
  },
  'name',
  { minutes: 1 },
  { onError: (_, loop) => is<PeriodicLoop>()(loop) },
);
// @ts-expect-error -- months have no fixed length
new PeriodicLoop(() => {}, 'name', { months: 1 });
// @ts-expect-error -- not a span
new GenericLoop(() => true, 'name');

class Mailer extends SignalLoop<string> {
  async loop() {
    is<string>()(await this.waitSignal());
    is<string[]>()(this.takeSignals());
    is<string | number>()(await this.waitSignal(Promise.resolve(1)));
  }
}
// @ts-expect-error -- a wrong signal
new Mailer().signal(1);

const [one, text] = [Promise.resolve(1), Promise.resolve('a')];
is<Promise<[number, boolean]>>()(all([one, async (cancellation) => cancellation.isRequested()]));
export const declared: [number, boolean] = await all([async () => 1, (token) => token.isRequested()]);
is<Promise<{ one: number; text: string }>>()(all({ one, text }));
is<Promise<Map<string, number>>>()(all(new Map([['a', one]])));
is<Promise<Map<number, number>>>()(some([one, one], 1));
is<Promise<number | string>>()(any([one, text]));
is<number | undefined>()((await settle({ one }))[1].one);
is<Promise<boolean>>()(timeout((cancellation) => cancellation.isRequested(), '1s'));

// The items of a stream follow from the interface, on sessions, pools and proxies.
interface Exporter {
  rows(table: string): AsyncGenerator<{ id: number }>;
  total(chunks: AsyncIterable<Buffer>): Promise<number>;
  untyped(): any;
}
export async function streams(pool: WorkerPool<Exporter>, client: RpcClient, chunks: AsyncIterable<Buffer>) {
  const exporter = client.createProxy(
    defineService<Exporter>('Exporter', ['rows', 'total', 'untyped'], { streams: ['rows'] }),
  );
  for (const rows of [pool.stream('rows', 'a'), pool.sessions[0]!.stream('rows', 'a'), exporter.rows('a')]) {
    for await (const row of rows) {
      row.id.toFixed();
      // @ts-expect-error A row has no name.
      void row.name;
    }
  }
  for await (const total of pool.stream('total', chunks)) total.toFixed();
  (await exporter.total(chunks)).toFixed();
  await exporter.untyped().then(() => {});
  // @ts-expect-error The upload must be an async iterable.
  await pool.request('total', 'text');
  // @ts-expect-error Only a method can stream.
  defineService<Exporter>('Exporter', ['rows'], { streams: ['columns'] });
}

// Progress can be given a type, and any session will do where a plain one is asked for.
export async function anySession(
  session: IpcSession<Exporter, { log(line: string): void }>,
  pool: WorkerPool<Exporter>,
) {
  const plain: IpcSession = session;
  await plain.request('anything', 1, { onProgress: (percent: number) => percent.toFixed() });
  const options: RequestOptions<number> = { onProgress: (percent) => percent.toFixed() };
  await pool.request('untyped', undefined, options);
}

// Observables and iterators are streams too.
interface Feeds {
  prices(): Observable<number>;
  lines(): Generator<string>;
  rows(): AsyncIterable<number>;
  sum(terms: AsyncIterable<number>): number;
  max(terms: Observable<number>): number;
  list(): string[];
}
export function feeds(session: IpcSession<Feeds>, pool: WorkerPool<Feeds>, client: RpcClient) {
  const Feeds = defineService<Feeds>('Feeds', ['prices'], { streams: ['prices'] });
  const proxy = client.createProxy(Feeds);
  is<Observable<number>>()(from(session.stream('prices')));
  is<Observable<string>>()(from(pool.stream('lines')));
  is<Observable<string[]>>()(from(pool.stream('list')));
  is<Observable<number>>()(from(proxy.prices()));
  is<Promise<string[]>>()(proxy.list());
  is<Promise<number>>()(session.request('sum', of(1, 2)));
  is<Promise<number>>()(pool.request('sum', [1, 2].values()));
  is<Promise<number>>()(proxy.sum(of(1, 2)));
  session.onRequest('rows', () => of(1));
  session.onRequest('max', (terms) => (is<AsyncIterable<number>>()(terms), 0));
  registry.registerRemoteObject(defineService<Feeds, 'rows' | 'max'>('Feeds', ['rows', 'max']), {
    rows: () => of(1),
    max: (terms) => (is<AsyncIterable<number>>()(terms), 0),
  });
  // @ts-expect-error The items have the wrong type.
  void session.request('sum', of('a'));
  // @ts-expect-error An array is a plain value.
  void proxy.sum([1, 2]);
  // @ts-expect-error The items have the wrong type.
  session.onRequest('rows', () => of('a'));
}

// Health probes and the status page, over HTTP.
import { checkHealth, Loop } from '../../loops/index.js';
import { invalidArgument, requireOptions, show } from '../../loops/internal.js';
import { History } from './history.js';
import { dataReply, pageReply } from './page/status-page.js';
import { jsonReply, type Reply, textReply } from './reply.js';

/** The options of `statusHandler`. */
export interface StatusHandlerOptions {
  /**
   * Also serves the status page and its data. They show error texts, so keep them on loopback or behind a login. The
   * page's timeline begins when the handler is made, and keeps the latest 30 marks of each loop. Without this option
   * nothing is recorded.
   */
  readonly page?: boolean;
}

/** A request handler for node:http, https and http2, and for frameworks that take such handlers. */
export type StatusHandler = (
  request: { readonly method?: string; readonly url?: string },
  response: {
    writeHead(status: number, headers: Record<string, string>): unknown;
    end(body: string): unknown;
  },
  next?: () => void,
) => void;

/** A probe lists no more problems than this, so that its answer stays small when thousands of loops fail alike. */
const MAX_PROBE_PROBLEMS = 100;

type Route = (query: URLSearchParams) => Reply | Promise<Reply>;

/**
 * Answers `/livez` and `/readyz` with 200 or 503, and with `page: true` also `/` and `/status.json`. It goes by the
 * last part of the path, so it works under any prefix. Other paths go to `next` if there is one, and else get 404. Any
 * path that ends in a slash is the page. Methods other than GET and HEAD get 405.
 *
 * @example
 * ```ts
 * import { createServer } from 'node:http';
 * import { LoopGroup, ServerLoop, statusHandler } from 'loopwire';
 *
 * const app = new LoopGroup([], { name: 'app' });
 * app.add(new ServerLoop(createServer(statusHandler(app, { page: true })), { host: '127.0.0.1', port: 9000 }));
 * ```
 */
export function statusHandler(loop: Loop, options: StatusHandlerOptions = {}): StatusHandler {
  if (!(loop instanceof Loop))
    throw invalidArgument(`statusHandler() takes one loop or group, not ${show(loop)}.`);
  const { page = false } = requireOptions(options, 'statusHandler()', ['page']);
  if (typeof page !== 'boolean')
    throw invalidArgument(`The page option must be true or false, not ${show(page)}.`);

  const routes = new Map<string, Route>([
    ['livez', () => probe(loop, 'live')],
    ['readyz', () => probe(loop, 'ready')],
  ]);
  if (page) {
    const history = historyOf(loop);
    routes.set('', pageReply);
    routes.set('status.json', (query) => dataReply(loop, history, query));
  }

  return ({ method, url = '/' }, response, next) => {
    const [path = '', ...query] = url.split('?');
    const route = routes.get(path.slice(path.lastIndexOf('/') + 1));
    if (!route && typeof next === 'function') return next();
    const send = ({ status, headers, body }: Reply): void => {
      response.writeHead(status, headers);
      response.end(method === 'HEAD' ? '' : body);
    };
    // Sending throws if something else has answered the request, which must not end the process.
    answer(route, method, query.join('?')).then(send).catch(print);
  };
}

async function answer(route: Route | undefined, method: string | undefined, query: string): Promise<Reply> {
  if (!route) return textReply(404, 'Not found.');
  if (method !== 'GET' && method !== 'HEAD')
    return textReply(405, 'Only GET and HEAD are allowed.', { allow: 'GET, HEAD' });
  try {
    return await route(new URLSearchParams(query));
  } catch (error) {
    print(error);
    return textReply(500, 'The status could not be read. The process has printed the error.');
  }
}

function probe(loop: Loop, question: 'live' | 'ready'): Reply {
  const { live, ready, problems: all } = checkHealth(loop);
  const problems = all.slice(0, MAX_PROBE_PROBLEMS).map(({ path, kind }) => ({ path, kind }));
  const omitted = all.length - problems.length || undefined;
  return jsonReply({ live, ready }[question] ? 200 : 503, { live, ready, problems, omitted });
}

const histories = new WeakMap<Loop, History>();

/** Handlers of one loop share its history, so a server that makes a new handler at each start adds no observer. */
function historyOf(loop: Loop): History {
  let history = histories.get(loop);
  if (!history) histories.set(loop, (history = new History(loop)));
  return history;
}

function print(error: unknown): void {
  console.error('[statusHandler]', error);
}

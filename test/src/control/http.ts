import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { defer } from '../../support/harness.js';

/** Serves a request handler on loopback until the test ends. */
export async function listen(handler) {
  const server = createServer(handler).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const close = () => new Promise((resolve) => server.close(resolve).closeAllConnections());
  defer(close);
  return { origin: `http://127.0.0.1:${server.address().port}`, close };
}

/** One request on a connection of its own, which leaves no idle socket behind as `fetch` would. */
export async function get(url, method = 'GET') {
  const [response] = await once(request(url, { method, agent: false }).end(), 'response');
  const text = (await response.setEncoding('utf8').toArray()).join('');
  const isJson = text !== '' && response.headers['content-type']?.startsWith('application/json');
  return { status: response.statusCode, headers: response.headers, text, json: isJson && JSON.parse(text) };
}

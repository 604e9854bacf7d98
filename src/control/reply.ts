// The HTTP replies of the status handler.
type HeaderValues = Record<string, string>;

export interface Reply {
  readonly status: number;
  readonly headers: HeaderValues;
  readonly body: string;
}

/** A reply that is never cached, and that a browser takes only as the given type. */
export function reply(status: number, type: string, body: string, more?: HeaderValues): Reply {
  const headers = {
    'content-type': `${type}; charset=utf-8`,
    'content-length': String(Buffer.byteLength(body)),
    'cache-control': 'no-store',
    'x-content-type-options': 'nosniff',
    'content-security-policy': "default-src 'none'; frame-ancestors 'none'",
    ...more,
  };
  return { status, headers, body };
}

export const textReply = (status: number, text: string, more?: HeaderValues): Reply =>
  reply(status, 'text/plain', `${text}\n`, more);

export const jsonReply = (status: number, value: unknown): Reply =>
  reply(status, 'application/json', `${JSON.stringify(value)}\n`);

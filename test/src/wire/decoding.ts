import { interopFraming } from 'loopwire';

export const LIMITS = { messageBytes: 4096, headerBytes: 1024 };

/** What a framing makes of chunks: its frames, its stray text, and the code of the error that stopped it. */
export function decode(chunks, { framing = interopFraming, isStrict = true, limits = LIMITS } = {}) {
  const result = { frames: [], text: '', failure: undefined };
  const sink = {
    onFrame: ({ name, id, type, extra, body }) =>
      result.frames.push({ name, id, type, extra, body: Buffer.from(body).toString('latin1') }),
    onText: (text) => (result.text += text),
  };
  const decoder = framing.createDecoder(sink, limits, isStrict);
  try {
    for (const chunk of chunks) if (chunk.length > 0) decoder.push(Buffer.from(chunk));
    decoder.end();
  } catch (error) {
    if (error.code !== 'ERR_PROTOCOL') throw error;
    result.failure = error.code;
  }
  return result;
}

export const byteByByte = (bytes) => Array.from(bytes, (byte) => [byte]);

/** A stream-ipc frame around a value, or around text as it is. */
export function packed(payload) {
  const bytes = Buffer.from(
    typeof payload === 'string' || Buffer.isBuffer(payload) ? payload : JSON.stringify(payload),
  );
  const head = Buffer.from([0xf3, 0x4a, 0x9d, 0xe2, 0, 0, 0, 0]);
  head.writeUInt32BE(bytes.length, 4);
  return Buffer.concat([head, bytes]);
}

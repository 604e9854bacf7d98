// What both sides of a socket do before there is a session. They only look: the session reads the same bytes again.
import type { Socket } from 'node:net';
import { invalidArgument, invalidValue, show } from '../../loops/internal.js';
import { ProtocolError } from '../errors.js';
import type { ParsedAddress } from '../transport/address.js';
import type { Frame } from '../wire/frame.js';
import type { SessionSettings } from '../session/settings.js';

/** A client that has a token begins with a ping that carries it in this header. */
export const TOKEN_HEADER = 'Loopwire-Token';
/** The code of the failure for a token that is wrong or missing. */
export const UNAUTHORIZED = 'ERR_UNAUTHORIZED';
/** The code of the failure for a client that would be one more than `maxSessions`. */
export const TOO_MANY_SESSIONS = 'ERR_TOO_MANY_SESSIONS';

const MAX_TOKEN_BYTES = 4096;

/** Checks the `token` option. No message shows it. */
export function toSecret(token: string | undefined): string | undefined {
  if (token === undefined) return undefined;
  if (typeof token !== 'string') throw invalidArgument('The token option must be text.');
  // A header loses the space around it, and a token from a file ends in a line break.
  const secret = token.trim();
  if (secret !== '' && !/[\r\n]/.test(secret) && Buffer.byteLength(secret) <= MAX_TOKEN_BYTES) return secret;
  throw invalidValue(`The token option must be one line of 1 to ${MAX_TOKEN_BYTES} bytes.`);
}

/** TLS options that were ignored would leave the user believing in an encryption that is not there. */
export function requireTlsAddress(address: ParsedAddress, tls: object | undefined): void {
  if (tls === undefined || address.kind === 'tls') return;
  throw invalidValue(`The tls option needs a tls:// address, not ${show(address.text)}.`);
}

export function writeFrame(socket: Socket, frame: Frame, { framing, limits }: SessionSettings): void {
  for (const part of [framing.encode(frame, limits)].flat()) socket.write(part);
}

/**
 * Gives the first frame that `isWanted`, or `undefined` if the input ends before it, and leaves the socket paused
 * with all that was read put back. Rejects with the socket's error, or a `ProtocolError`.
 */
export function peekFrame(
  socket: Socket,
  { framing, limits }: SessionSettings,
  maxBytes: number,
  isWanted: (frame: Frame) => boolean,
): Promise<Frame | undefined> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let room = maxBytes;
    let found: Frame | undefined;
    const onFrame = (frame: Frame): void => {
      if (!found && isWanted(frame)) found = frame;
    };
    const messageBytes = Math.min(limits.messageBytes, maxBytes);
    const decoder = framing.createDecoder({ onFrame, onText() {} }, { ...limits, messageBytes }, true);
    const leave = (): Socket =>
      socket.pause().off('data', onData).off('end', onEnd).off('close', onEnd).off('error', onError);
    const onEnd = (): void => {
      leave();
      resolve(undefined);
    };
    const onError = (error: Error): void => {
      leave();
      reject(error);
    };
    const onData = (chunk: Buffer): void => {
      chunks.push(chunk);
      try {
        decoder.push(chunk.subarray(0, room));
      } catch (error) {
        // What follows the frame is the session's to judge.
        if (!found) return onError(error as Error);
      }
      room -= chunk.length;
      if (found) {
        leave().unshift(Buffer.concat(chunks));
        resolve(found);
      } else if (room <= 0) {
        onError(new ProtocolError(`The handshake did not end within ${maxBytes} bytes.`));
      }
    };
    socket.on('data', onData).on('end', onEnd).on('close', onEnd).on('error', onError);
  });
}

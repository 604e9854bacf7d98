// The names that each call accepts in its options.
import { LOOP_OPTIONS } from '../../loops/internal.js';

const MESSAGE_OPTIONS = [
  'timeout',
  'serializer',
  'compress',
  'idGenerator',
  'limits',
  'framing',
  'stacks',
  'mapError',
];
export const PEER_OPTIONS = [...MESSAGE_OPTIONS, ...LOOP_OPTIONS, 'paused', 'types'];
export const SESSION_OPTIONS = [...MESSAGE_OPTIONS, 'grace'];
export const ACCESS_OPTIONS = [
  'token',
  'tls',
  'insecure',
  'handshakeTimeout',
  'maxHandshakes',
  'maxSessions',
  'maxBufferedBytes',
  'frameTimeout',
  'heartbeat',
];
export const LISTEN_OPTIONS = [...ACCESS_OPTIONS, ...SESSION_OPTIONS];
export const CONNECT_OPTIONS = ['token', 'tls', 'connectTimeout', 'heartbeat', ...SESSION_OPTIONS];
export const NOTIFY_OPTIONS = ['headers'];
export const CALL_OPTIONS = ['timeout', 'signal', 'onProgress'];
export const REQUEST_OPTIONS = [...CALL_OPTIONS, 'headers'];

export { VirtualClock } from '../../loops/internal.js';
export { OutputBuffer } from './output-buffer.js';
export { createSessionPair, type SessionPairOptions } from './session-pair.js';

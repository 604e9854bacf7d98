export { VirtualClock } from '../../loops/time/virtual-clock.js';
export { OutputBuffer } from './output-buffer.js';
export { createSessionPair, type SessionPairOptions } from './session-pair.js';

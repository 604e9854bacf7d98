import { conform } from './conformance.js';
import { child, socket } from './openers.js';

conform('stream-ipc with a child', child({ isStreamIpc: true }));
conform('stream-ipc over a socket with a token', socket({ isStreamIpc: true, token: 't' }));

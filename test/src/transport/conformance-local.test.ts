import { conform } from './conformance.js';
import { child, memory, port, thread } from './openers.js';

conform('child', child({}));
conform('worker thread', thread);
conform('MessagePort', port);
conform('session pair', memory);

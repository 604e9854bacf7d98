import { IpcPeer } from 'loopwire';
import compute from './pool-job.js';

new IpcPeer().createStdioSession().onRequest('compute', compute);

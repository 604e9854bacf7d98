import { IpcPeer } from 'loopwire/worker';
import compute from './pool-job.js';

new IpcPeer().createStdioSession().onRequest('compute', compute);

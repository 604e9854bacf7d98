import { IpcPeer } from 'loopwire';

new IpcPeer().createStdioSession().onRequest('echo', (value) => value);

import { IpcPeer } from 'loopwire/worker';

new IpcPeer().createStdioSession().onRequest('echo', (value) => value);

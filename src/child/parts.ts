import type { Loop } from '../../loops/index.js';
import { CLOCK, show } from '../../loops/internal.js';
import type { ADOPT, IpcPeer } from '../peer/peer.js';
import { PoolPeer } from '../pool/pool-peer.js';
import { type Heartbeat, toHeartbeat } from '../session/timing/heartbeat.js';
import { jsonSerializer, v8Serializer } from '../wire/serializers.js';
import { ChildRoute } from './child-route.js';
import { Mirror } from './mirror.js';
import { type ChildLoopOptions, toPeerOptions } from './options.js';
import type { ToChild, ToParent } from './protocol.js';

/** The parts of a ChildLoop that outlast its processes. */
export interface ChildParts {
  readonly loop: Loop;
  readonly mirror: Mirror;
  readonly heartbeat: Heartbeat | undefined;
  /** These two carry the user's messages. */
  readonly peer: Pick<IpcPeer, typeof ADOPT>;
  readonly calls: ChildRoute;
  /** These two carry the messages of protocol.ts. */
  readonly treePeer: IpcPeer<ToChild, ToParent>;
  readonly treeCalls: ChildRoute;
}

export function createParts(loop: Loop, peer: ChildParts['peer'], options: ChildLoopOptions): ChildParts {
  const child = `the child ${show(loop.name)}`;
  const serializer = options.serializer === v8Serializer ? v8Serializer : jsonSerializer;
  const treeOptions = { clock: loop[CLOCK], unref: options.unref, serializer, timeout: null };
  const treeCalls = new ChildRoute(loop, treeOptions, child);
  return {
    loop,
    mirror: new Mirror(loop, treeCalls),
    heartbeat: toHeartbeat(options.heartbeat),
    peer,
    calls: new ChildRoute(loop, toPeerOptions(options), `${child} to be ready and to open its stdio session`),
    treePeer: new PoolPeer(loop, treeOptions, false),
    treeCalls,
  };
}

// Uses every entry. Prints why a cluster cannot be made here, or that it can.
import { Loop } from 'loopwire';
import { bullmqCluster } from 'loopwire/bullmq';
import { PeriodicLoop } from 'loopwire/loops';
import { enableTelemetry } from 'loopwire/otel';
import { VirtualClock } from 'loopwire/testing';
import { IpcPeer } from 'loopwire/worker';

enableTelemetry()();
const loops = [new PeriodicLoop(() => {}, 'job', '1s', { clock: new VirtualClock() }), new IpcPeer()];
console.log(loops.every((loop) => loop instanceof Loop));
try {
  bullmqCluster({ connection: { path: 'absent.sock' } });
  console.log('made');
} catch (error) {
  console.log(error.code);
}

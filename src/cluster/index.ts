export { bullmqCluster } from './cluster.js';
export type { BullmqClusterOptions } from './options.js';

export { bullmqCluster } from './bullmq-cluster.js';
export type { BullmqClusterOptions } from './options.js';

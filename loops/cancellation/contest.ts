export type { Member, SignalOptions } from './members.js';

export { VirtualClock } from '../../loops/time/virtual-clock.js';

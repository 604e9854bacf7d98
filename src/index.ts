export * from '../loops/index.js';

export * from '../loops/index.js';
export { fileStore } from './store/file-store.js';

export { enableTelemetry } from './enable.js';

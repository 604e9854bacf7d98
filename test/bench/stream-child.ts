import { sources } from './streams.js';

// The parent exits without a goodbye when it has its figure.
process.on('disconnect', () => process.exit());
process.on('error', () => process.exit());
await sources[process.argv[2]].serve();

import { links } from './links.js';

// The parent exits without a goodbye when it has its figure.
process.on('error', () => process.exit());
await links[process.argv[2]].serve();

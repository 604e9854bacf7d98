import { selfSigned } from './certificates.js';
import { conform } from './conformance.js';
import { fifo, socket } from './openers.js';

conform('Unix socket', socket({}));
conform('TCP', socket({ address: 0 }), 400);
conform(
  'TLS with a token',
  socket({ address: 'tls://127.0.0.1:0', tls: selfSigned('far'), token: 't' }),
  400,
);
conform('FIFOs', fifo);

// An ordinary program: after a slow start it gives a number to each connection, until SIGTERM.
import { rmSync } from 'node:fs';
import { createServer } from 'node:net';

const path = process.argv[2]!;
let count = 0;
const server = createServer((socket) => socket.on('error', () => {}).end(String(++count)));

// A server that was killed has left its socket behind.
rmSync(path, { force: true });
setTimeout(() => {
  server.listen(path, () => console.log(`listening as process ${process.pid}`));
  process.once('SIGTERM', () => server.close(() => console.log('closed')));
}, 200);

// An ordinary program: it asks the server for a number twice a second, until SIGINT.
import { connect } from 'node:net';

function ask(): void {
  connect(process.argv[2]!)
    .on('data', (number) => console.log(`process ${process.pid} got ${number.toString()}`))
    .on('error', () => console.log('the server is away'));
}

const timer = setInterval(ask, 500);
process.once('SIGINT', () => (clearInterval(timer), console.log('done')));
ask();

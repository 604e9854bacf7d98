import { connect } from 'node:net';
import { defer } from '../../support/harness.js';
import { plainServer } from '../transport/setup.js';

/** A relay to a loopback address. Each of its `links` can go silent without closing, and come back. */
export async function relayTo(address) {
  const links = [];
  const port = await plainServer((front) => {
    const back = connect(Number(new URL(address).port), '127.0.0.1').on('error', () => {});
    defer(() => back.destroy());
    const pass = () => void front.pipe(back).pipe(front);
    links.push({ front, pass, silence: () => (front.unpipe(back), back.unpipe(front)) });
    pass();
  });
  return { port, links };
}

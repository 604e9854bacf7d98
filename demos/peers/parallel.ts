// Three children count primes at the same time. This file is both the parent and the child.
import { fileURLToPath } from 'node:url';
import { all, IpcPeer } from 'loopwire';

interface Api {
  count(range: { from: number; to: number }): number;
}

function isPrime(number: number): boolean {
  for (let divisor = 2; divisor * divisor <= number; divisor++) if (number % divisor === 0) return false;
  return number > 1;
}

const peer = new IpcPeer<Api>();

if (process.argv[2] === 'child') {
  peer.createStdioSession().onRequest('count', ({ from, to }) => {
    let primes = 0;
    for (let number = from; number < to; number++) if (isPrime(number)) primes++;
    return primes;
  });
} else {
  const counts = await all(
    [0, 100_000, 200_000].map((from) => {
      const child = peer.createProcessSession(process.execPath, [fileURLToPath(import.meta.url), 'child']);
      return child.request('count', { from, to: from + 100_000 });
    }),
  );
  console.log(`${counts.join(' + ')} = ${counts.reduce((sum, count) => sum + count)} primes below 300,000`);
  await peer.stop();
}

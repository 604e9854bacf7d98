// npm run soak -- [--seconds 120] [--seed 1], or npm run soak -- cluster.
export {};

await import(process.argv[2] === 'cluster' ? './cluster.js' : './everything.js');

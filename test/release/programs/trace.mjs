// Prints the files that @vercel/nft would deploy for the given programs of a folder.
import { join } from 'node:path';
import { nodeFileTrace } from '@vercel/nft';

const [base, ...programs] = process.argv.slice(2);
const entries = programs.map((program) => join(base, program));
const { fileList } = await nodeFileTrace(entries, { base });
console.log(JSON.stringify([...fileList]));

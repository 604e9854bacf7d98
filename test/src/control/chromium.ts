import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';

const candidates = (process.env.PATH ?? '')
  .split(delimiter)
  .flatMap((folder) => ['chromium', 'chromium-browser', 'google-chrome'].map((name) => join(folder, name)));

/** The browser's executable: the one that `CHROMIUM` names, or else the first on the PATH. */
export const chromiumPath = process.env.CHROMIUM || candidates.find((path) => existsSync(path));

/** These keep Chromium from reaching for the network by itself. */
export const CHROMIUM_FLAGS = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
];

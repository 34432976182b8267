import { rename, writeFile } from 'node:fs/promises';
import { join } from 'node:path';

const PRELOAD = `const { readFileSync } = require('node:fs');
const Real = Date;
const now = () => Real.now() + Number(readFileSync(__filename + '.offset', 'utf8'));
globalThis.Date = new Proxy(Real, {
  construct: (target, args) => new target(...(args.length > 0 ? args : [now()])),
  get: (target, name) => (name === 'now' ? now : target[name]),
});`;

/** A wall clock for the CLI alone, which runs on from wherever it is set. Pass `options` to the run. */
export async function clockAt(folder, time) {
  const preload = join(folder, 'clock.cjs');
  const set = async (to) => {
    await writeFile(`${preload}.new`, String(new Date(to).getTime() - Date.now()));
    await rename(`${preload}.new`, `${preload}.offset`);
  };
  await writeFile(preload, PRELOAD);
  await set(time);
  return { set, options: { env: { NODE_OPTIONS: `--require ${JSON.stringify(preload)}` } } };
}

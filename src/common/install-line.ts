/** Packages that mirror can use and does not install. */
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { systemCodeOf } from './errors.js';

const require = createRequire(import.meta.url);

const quoted = (path: string) => (/^[\w/.:@\\-]+$/.test(path) ? path : `'${path.replaceAll("'", "'\\''")}'`);

export function isInstalled(name: string): boolean {
  try {
    return Boolean(require.resolve(name));
  } catch (error) {
    return systemCodeOf(error) !== 'MODULE_NOT_FOUND';
  }
}

/** Beside mirror, wherever that was installed: in a clone, in a project, or globally. */
function placeFor(root: string): string {
  const [project = root] = root.split(`${sep}node_modules${sep}`);
  if (project === root) return `--no-save --include=dev --ignore-scripts --prefix ${quoted(root)}`;
  return existsSync(join(project, 'package.json')) ? `--prefix ${quoted(project)}` : '--global';
}

/** A remedy. It asks for the versions that mirror is tested with, where there are such. */
export function installLine(...names: string[]): string {
  let root = dirname(fileURLToPath(import.meta.url));
  while (!existsSync(join(root, 'package.json'))) root = dirname(root);
  const { devDependencies } = require(join(root, 'package.json')) as { devDependencies: Record<string, string> };
  const packages = names.map((name) => (devDependencies[name] ? `${name}@${devDependencies[name]}` : name));
  return `Install with: npm install ${placeFor(root)} ${packages.join(' ')}`;
}

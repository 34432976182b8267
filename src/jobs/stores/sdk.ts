import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, sep } from 'node:path';
import { ExitCode, MirrorError, systemCodeOf } from '../../errors.js';

const require = createRequire(import.meta.url);

const quoted = (path: string) => (/^[\w/.:@\\-]+$/.test(path) ? path : `'${path.replaceAll("'", "'\\''")}'`);

/** Beside mirror, wherever that was installed: in a clone, in a project, or globally. */
function placeFor(root: string): string {
  const [project = root] = root.split(`${sep}node_modules${sep}`);
  if (project === root) return `--no-save --include=dev --ignore-scripts --prefix ${quoted(root)}`;
  return existsSync(join(project, 'package.json')) ? `--prefix ${quoted(project)}` : '--global';
}

/** Throws, with the line that installs them, unless those optional packages are there. Call it before importing them. */
export function requirePackages(store: string, ...names: string[]): void {
  const isMissing = (name: string) => {
    try {
      return !require.resolve(name);
    } catch (error) {
      return systemCodeOf(error) === 'MODULE_NOT_FOUND';
    }
  };
  if (!names.some(isMissing)) return;
  const manifest = require.resolve('../../package.json');
  const { devDependencies } = require(manifest) as { devDependencies: Record<string, string> };
  const tested = names.map((name) => `${name}@${devDependencies[name]}`).join(' ');
  throw new MirrorError(
    `${store} needs ${names.join(' and ')}, which mirror does not install by itself.`,
    `Install with: npm install ${placeFor(dirname(manifest))} ${tested}`,
    ExitCode.refused,
  );
}

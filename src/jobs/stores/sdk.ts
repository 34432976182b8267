import { createRequire } from 'node:module';
import { dirname } from 'node:path';
import { ExitCode, MirrorError, systemCodeOf } from '../../errors.js';

const require = createRequire(import.meta.url);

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
    `Install with: npm install --no-save --omit=dev --ignore-scripts --prefix ${JSON.stringify(dirname(manifest))} ${tested}`,
    ExitCode.refused,
  );
}

import { ExitCode, MirrorError } from '../../common/errors.js';
import { installLine, isInstalled } from '../../common/install-line.js';

/** Throws, with the line that installs them, unless those optional packages are there. Call it before importing them. */
export function requirePackages(store: string, ...names: string[]): void {
  if (names.every(isInstalled)) return;
  throw new MirrorError(
    `${store} needs ${names.join(' and ')}, which mirror does not install by itself.`,
    installLine(...names),
    ExitCode.refused,
  );
}

/** What the driver can do only with a package that is not installed with it. */
import { createRequire } from 'node:module';
import { dirname } from 'node:path';

const require = createRequire(import.meta.url);

/** By login mechanism or compressor. */
const PACKAGES = new Map([
  ['GSSAPI', 'kerberos'],
  ['MONGODB-AWS', '@aws-sdk/credential-providers'],
  ['snappy', 'snappy'],
  ['zstd', '@mongodb-js/zstd'],
]);

/** The package that this login mechanism or compressor needs, if the driver would not find it. */
export function missingPackage(feature: string): string | undefined {
  const name = PACKAGES.get(feature);
  if (!name || (feature === 'zstd' && 'zstdCompress' in require('node:zlib'))) return undefined;
  try {
    createRequire(require.resolve('mongodb')).resolve(name);
    return undefined;
  } catch {
    return name;
  }
}

export function installLine(name: string): string {
  const project = dirname(require.resolve('../../package.json'));
  return `Install it with: npm install --no-save --prefix ${JSON.stringify(project)} ${name}`;
}

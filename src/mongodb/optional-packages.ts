/** What the driver can do only with a package that is not installed with it. */
import zlib from 'node:zlib';
import { isInstalled } from '../common/install-line.js';

/** By login mechanism, compressor or option. */
const PACKAGES = new Map([
  ['GSSAPI', 'kerberos'],
  ['MONGODB-AWS', '@aws-sdk/credential-providers'],
  ['snappy', 'snappy'],
  ['zstd', '@mongodb-js/zstd'],
  ['proxyHost', 'socks'],
]);

/** The package that this feature needs, if the driver would not find it. */
export function missingPackage(feature: string): string | undefined {
  const name = PACKAGES.get(feature);
  if (!name || (feature === 'zstd' && 'zstdCompress' in zlib)) return undefined;
  return isInstalled(name) ? undefined : name;
}

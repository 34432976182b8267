import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
import { MongoBinary } from 'mongodb-memory-server-core';
import { CACHE, condaPackage, wheelPackage } from './mongod-packages.js';

const run = promisify(execFile);

/** The release that stands for each line, on mongodb.org and on conda-forge, which has no 4.4. */
const RELEASES = {
  4.4: { download: '4.4.29' },
  '5.0': { download: '5.0.32', conda: '5.0.3' },
  '6.0': { download: '6.0.27', conda: '6.0.16' },
  '7.0': { download: '7.0.14', conda: '7.0.34' },
  '8.0': { download: '8.0.4', conda: '8.0.23' },
};
// Starting a server clears the first variable, and vitest's workers start after the first server.
process.env.MIRROR_TEST_MONGOD = process.env.MONGOMS_SYSTEM_BINARY || process.env.MIRROR_TEST_MONGOD || '';
const CONFIGURED = process.env.MIRROR_TEST_MONGOD;

let found;

/** A configured or installed `mongod`, else mongodb.org's, else one from a package. */
export function findMongod() {
  // mongodb.org has no 6.0 for Debian 12, and mongodb-memory-server's own default is a rapid release.
  const download = process.env.MONGOMS_VERSION || RELEASES['7.0'].download;
  const packages = [condaPackage(RELEASES['6.0'].conda), wheelPackage()];
  found ??= Promise.resolve(CONFIGURED || installed() || fetched(download, packages));
  return found;
}

/** The binary for one side of a test pair; the two differ when a version pair is under test. */
export async function mongodFor(side) {
  return process.env[`MIRROR_TEST_${side.toUpperCase()}_MONGOD`] || findMongod();
}

/** A `mongod` of a release line such as `7.0`. */
export function mongodOfLine(line) {
  const { download, conda } = RELEASES[line];
  return fetched(download, conda ? [condaPackage(conda)] : []);
}

const versions = new Map();

/** Resolves to `[major, minor, patch]`. */
export function versionOf(binary) {
  if (!versions.has(binary)) {
    const parse = ({ stdout }) => /db version v(\d+)\.(\d+)\.(\d+)/.exec(stdout).slice(1).map(Number);
    versions.set(binary, run(binary, ['--version']).then(parse));
  }
  return versions.get(binary);
}

function installed() {
  const folders = (process.env.PATH ?? '').split(delimiter).filter(Boolean);
  return folders.map((folder) => join(folder, 'mongod')).find(existsSync);
}

async function fetched(version, packages) {
  // A package is only there if the download failed before, and failing again can take minutes.
  if (packages[0]?.isFetched() && !process.env.MONGOMS_VERSION) return packages[0].binary;
  const failures = [];
  try {
    return await MongoBinary.getPath({ version, downloadDir: CACHE });
  } catch (error) {
    failures.push(`  mongodb.org: ${error.message}`);
  }
  for (const { name, binary, isFetched, fetch } of packages) {
    if (isFetched()) return binary;
    try {
      console.error(`Fetching ${name}, once, into ${CACHE}`);
      await fetch();
      return binary;
    } catch (error) {
      failures.push(`  ${name}: ${error.message}`);
    }
  }
  throw new Error(
    `found no mongod. Install MongoDB, or set MONGOMS_SYSTEM_BINARY to a mongod.\n${failures.join('\n')}`,
  );
}

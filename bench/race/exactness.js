import { createHash } from 'node:crypto';
import { readCatalog, readIndexes } from '../../test/support/catalog.js';
import { differences } from '../../test/support/oracle.js';
import { doc } from '../../test/support/raw.js';
import { PEER_DATABASES } from '../contestants/roster.js';
import { DATABASE } from '../data/fill.js';

const byName = (map) => [...map].sort(([a], [b]) => (a < b ? -1 : 1));

async function fingerprint(deployment, { indexes }) {
  const hash = createHash('sha256').update((await deployment.db(DATABASE).command({ dbHash: 1 })).md5);
  for (const [namespace, { database, options, collection }] of byName(await readCatalog(deployment))) {
    if (PEER_DATABASES.includes(database)) continue;
    hash.update(namespace).update(doc(...byName(options)));
    if (!indexes) continue;
    for (const [, spec] of byName(await readIndexes(collection))) hash.update(doc(...byName(spec)));
  }
  return hash.digest('hex');
}

/**
 * How the destination differs from the source. The tests' oracle sends a dbHash for each collection, which takes
 * minutes for thousands of them, so it is asked only if one dbHash and the bytes of the catalog do not already agree.
 */
export async function findDifferences(source, dest, { indexes }) {
  const [ours, theirs] = await Promise.all([source, dest].map((side) => fingerprint(side, { indexes })));
  return ours === theirs ? [] : differences(source, dest, { only: [DATABASE], ignore: PEER_DATABASES, indexes });
}

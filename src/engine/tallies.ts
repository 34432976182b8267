import pLimit from 'p-limit';
import type { Collection } from '../bookmark/format.js';
import type { Setup } from './context.js';
import type { Stored } from './contracts.js';
import type { CollectionProgress } from './progress.js';

/** Each collection with its entry in the progress, the largest first. A collection is measured once for its copy. */
export async function talliesOf<One extends Stored & Pick<Collection, 'copied'>>(
  { source, progress }: Pick<Setup, 'source' | 'progress'>,
  collections: readonly One[],
): Promise<{ collection: One; tally: CollectionProgress }[]> {
  const tallies = await pLimit(16).map(collections, async (collection) => {
    const tally = progress.copies.get(collection.id) ?? {
      namespace: collection.source,
      state: 'waiting',
      ...(collection.copied ?? { documents: 0, bytes: 0 }),
      size: await source.measure(collection),
    };
    progress.copies.set(collection.id, tally);
    return { collection, tally };
  });
  return tallies.sort((a, b) => b.tally.size.bytes - a.tally.size.bytes);
}

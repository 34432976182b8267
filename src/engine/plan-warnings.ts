/** What is no reason to refuse a run, and yet may not be what its user expects. */

import { formatList } from '../common/units.js';
import { databaseOf, nameOf } from '../namespaces/namespace.js';
import type { Setup } from './context.js';
import type { Catalog } from './contracts.js';
import type { Mapping, Named } from './mapping.js';

export function warnOfUnmatched(
  { options, log }: Pick<Setup, 'options' | 'log'>,
  { collections, views }: Catalog,
): void {
  const names = [...collections, ...views].map(({ namespace }) => namespace);
  for (const pattern of options.selection.unmatched(names)) {
    const hint = /^[^/{].*,/.test(pattern) ? ' It takes one pattern, and can be repeated.' : '';
    log.warn(`--include ${pattern} selects nothing on the source at present.${hint}`);
  }
  for (const namespace of options.shardKeys.keys()) {
    if (!collections.some((one) => one.namespace === namespace))
      log.warn(`the shard key for ${namespace} applies to nothing: no such collection is selected at present.`);
  }
  for (const rule of options.renames.unmatched(names)) {
    log.warn(`--rename ${rule} applies to nothing selected at present.`);
  }
}

/** What the mirrored databases hold on the destination beyond `known`, where the source would have it selected. */
export async function findExtras(
  { destination, options }: Setup,
  mapping: Mapping,
  known: readonly Named[],
): Promise<string[]> {
  const names = new Set(known.map((one) => one.destination));
  const extras = new Set<string>();
  for (const database of new Set(known.map(({ source }) => databaseOf(source)))) {
    for (const name of await destination.list(options.renames.database(database))) {
      const twin = `${database}.${nameOf(name)}`;
      if (!names.has(name) && mapping.has(twin) && mapping.named(twin).destination === name) extras.add(name);
    }
  }
  extras.delete(options.reserved ?? '');
  return [...extras];
}

export function warnOfExtras({ log, options }: Setup, extras: readonly string[]): void {
  const remedy = options.resync ? ' --dropExtras drops it.' : '';
  if (extras.length > 0) log.warn(`only the destination has ${formatList(extras)}: left as it is.${remedy}`);
}

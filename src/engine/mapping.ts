/** Which source collections and views a bookmark covers, and where each goes. */
import type { Collection, State, View } from '../bookmark/format.js';
import { MirrorError } from '../common/errors.js';
import { databaseOf, nameOf } from '../namespaces/namespace.js';
import type { Selection } from '../namespaces/selection.js';
import type { CollectionSpec, ViewSpec } from './changes.js';
import type { Setup } from './context.js';
import type { Blocker, Located } from './contracts.js';

export type Named = Pick<View, 'source' | 'destination'>;

export class Mapping {
  private selections: Selection[] = [];

  constructor(
    private readonly setup: Setup,
    private readonly state: State,
  ) {
    this.select(state.selections);
  }

  select(selections: State['selections']): void {
    this.state.selections = selections;
    this.selections = selections.map((patterns) => this.setup.options.select(patterns));
  }

  has(namespace: string): boolean {
    return this.selections.every((selection) => selection.has(namespace));
  }

  /** Whether a database's dropping is any of the mirror's business. */
  hasDatabase(database: string): boolean {
    return this.has(`${database}.*`);
  }

  hasCollectionAt(destination: string): boolean {
    return [...this.state.collections.values()].some((one) => one.destination === destination);
  }

  named(source: string): Named {
    return { source, destination: this.setup.options.renames.namespace(source) };
  }

  /** Still to be created and copied. */
  collectionOf({ id, namespace, kind, options, indexes, shardKey }: CollectionSpec): Collection {
    const pendingIndexes = indexes.map((index) => Buffer.from(index));
    return { id, ...this.named(namespace), kind, shardKey, options, pendingIndexes, suspendedIndexes: [], expiry: [] };
  }

  viewOf({ namespace, definition }: ViewSpec): View {
    return { ...this.named(namespace), definition };
  }

  add(collections: readonly Collection[], views: readonly View[]): void {
    for (const collection of collections) this.state.collections.set(collection.id, collection);
    for (const view of views) this.state.views.set(view.source, view);
  }

  /** What keeps these names from being mirrored beside the present ones, other than those that they replace. */
  clashes(added: readonly Named[], replaced: readonly (Named | undefined)[] = []): Blocker[] {
    const present = [...this.state.collections.values(), ...this.state.views.values()];
    const owners = new Map(
      present.filter((one) => !replaced.includes(one)).map((one) => [one.destination, one.source]),
    );
    const blockers = twins([...present.filter((one) => !replaced.includes(one)), ...added]);
    for (const { source, destination } of added) {
      const owner = destination === this.setup.options.reserved ? 'the bookmark' : (owners.get(destination) ?? source);
      owners.set(destination, source);
      if (owner !== source) {
        // 8.0 lists collections in another order each time.
        const cause = `${[owner, source].sort().join(' and ')} would both become ${destination}.`;
        blockers.push({
          cause,
          remedy: 'Give one of them another name with --rename, or leave it out with --exclude.',
        });
      }
    }
    const looped = this.isOneDeployment
      ? added.find(({ destination }) => this.setup.options.selection.has(destination))
      : undefined;
    return looped ? [loop(looped), ...blockers] : blockers;
  }

  get isOneDeployment(): boolean {
    return isOneDeployment(this.setup.source, this.setup.destination);
  }
}

/** A server creates a time series in two steps, and keeps its buckets if something else takes the name in between. */
function twins(all: readonly (Named & Partial<Pick<Collection, 'kind'>>)[]): Blocker[] {
  const series = new Set(all.filter(({ kind }) => kind === 'timeseries').map(({ source }) => source));
  return all
    .filter(({ kind, source }) => kind !== 'timeseries' && series.has(source))
    .map(({ source }) => ({
      cause: `on the source, ${source} is the name of a time series and of another collection or view, as two creates that race leave it.`,
      remedy: `Leave it out with --exclude. Or rename the collection there, and add --resync if there is a bookmark. Do not drop system.buckets.${nameOf(source)} before that: the server would drop the collection in its place.`,
    }));
}

export function isOneDeployment(a: Located, b: Located): boolean {
  return a.instance === b.instance || (a.identity.id !== undefined && a.identity.id === b.identity.id);
}

export function loop(named?: Named): Blocker {
  const example = named ? databaseOf(named.source) : 'app';
  const detail = named
    ? `, and ${named.source} would be written to ${named.destination}, which is itself selected`
    : '';
  return {
    cause: `the source and the destination are the same deployment${detail}.`,
    remedy: `Check --source and --dest. To mirror within one deployment, rename everything selected out of the selection: --include ${example} --rename ${example}=${example}_copy.`,
  };
}

export const APPEARS_OCCUPIED =
  'The source has only now got that name. Drop or rename it on the destination, and run the same line again: it resumes. To keep it, use --exclude; or, unless the mirror has been reversed, --rename.';

export function gone({ destination }: Named): MirrorError {
  return new MirrorError(
    `${destination} was dropped or replaced on the destination by someone else.`,
    'Keep other writers off the mirrored collections, reshard none of them there, and run again with --resync.',
  );
}

export function unsupported({ namespace, unsupported: reason }: CollectionSpec): Blocker[] {
  if (!reason) return [];
  return [
    { cause: `${namespace} cannot be mirrored: ${reason}.`, remedy: `Leave it out with --exclude ${namespace}.` },
  ];
}

/** `mirror check`: what the same line would do, and all that stands in its way. */
import type { SavedBookmark } from '../bookmark/bookmark.js';
import { stringAt } from '../bson/reader.js';
import { copySeconds, oplogSeconds, totalOf } from './capacity.js';
import type { Setup } from './context.js';
import type { Decision } from './draft.js';
import type { Named } from './mapping.js';
import type { Obstacles } from './obstacles.js';
import { decide } from './plan.js';
import { formatPosition } from './position.js';
import { talliesOf } from './tallies.js';

export interface PlannedCollection extends Named {
  readonly kind: string;
  readonly documents: number;
  readonly bytes: number;
  /** False for one that a resumed run has copied already. */
  readonly toCopy: boolean;
  /** The names of those still to be built. */
  readonly indexes: readonly string[];
}

export interface Outline {
  readonly mode: Decision['mode'];
  readonly position: string;
  readonly collections: readonly PlannedCollection[];
  readonly views: readonly Named[];
  readonly drops: readonly string[];
  /** Of what is to be copied. */
  readonly documents: number;
  readonly bytes: number;
  readonly estimatedSeconds: number;
  readonly oplogSeconds: number | null;
}

export async function outline(setup: Setup, store: SavedBookmark, obstacles: Obstacles): Promise<Outline | undefined> {
  const { source, options } = setup;
  const decision = await decide(setup, store, obstacles);
  if (!decision) return undefined;
  const { mode, state, views, drops } = decision;
  const collections = (await talliesOf(setup, decision.collections)).map(({ collection, tally: { size } }) => {
    const toCopy = mode !== 'tail' && collection.options !== undefined;
    const indexes = mode !== 'tail' && options.indexes ? collection.pendingIndexes : [];
    const { source, destination, kind } = collection;
    const { documents, bytes } = size;
    return {
      source,
      destination,
      kind,
      documents,
      bytes,
      toCopy,
      indexes: indexes.map((index) => stringAt(index, 'name') ?? ''),
    };
  });
  const { documents, bytes } = totalOf(collections.filter(({ toCopy }) => toCopy));
  const window = source.isLive && obstacles.all.length === 0 ? await oplogSeconds(setup) : undefined;
  return {
    mode,
    position: formatPosition(state.position),
    collections: collections.sort((a, b) => (a.source < b.source ? -1 : 1)),
    views: views.map(({ source, destination }) => ({ source, destination })),
    drops,
    documents,
    bytes,
    estimatedSeconds: Math.ceil(copySeconds(setup, { documents, bytes })),
    oplogSeconds: window === undefined ? null : Math.round(window),
  };
}

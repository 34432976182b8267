/** What a bookmark tells of its mirror, for when that has no API or does not run. */
import { parseState, type State } from '../bookmark/format.js';
import { namespaceOverview, recordedOverview } from '../control/overview.js';
import { formatPosition } from '../engine/position.js';
import type { Values } from '../settings/flags.js';
import { openPlace } from '../wiring/sides.js';

export interface Saved {
  readonly name: string;
  readonly state: State;
  readonly isRunning: boolean;
}

export async function readSaved({
  bookmarkFile = 'mirror.bookmark',
  stallTimeout = 60_000,
}: Values): Promise<Saved | undefined> {
  const place = await openPlace({ bookmark: bookmarkFile, stallTimeoutMS: stallTimeout });
  try {
    const text = await place.read();
    if (text === undefined) return undefined;
    return { name: place.name, state: parseState(text, place.name), isRunning: await place.isHeld() };
  } finally {
    await place.close().catch(() => {});
  }
}

/** The fields of a running mirror's status that a bookmark has too. */
export function savedStatus({ state, isRunning }: Saved) {
  const { control, collections } = state;
  const side = (name: 'source' | 'destination') => ({
    name: state[name].name ?? null,
    isBlocked: control?.blocked.includes(name) ?? false,
  });
  return {
    ...recordedOverview(state, control),
    state: control?.state ?? 'RUNNING',
    isRunning,
    position: formatPosition(state.position),
    collections: collections.size,
    source: side('source'),
    destination: side('destination'),
    namespaces: [...collections.values()].map((one) =>
      namespaceOverview(one, undefined, one.pendingIndexes.length + one.suspendedIndexes.length),
    ),
  };
}

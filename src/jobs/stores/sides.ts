/** The engine's two sides, for a job. What only an exact mirror asks of them, a job's plan never leads to. */
import type { Destination, Side, Source } from '../../engine/contracts.js';

function never(): never {
  throw new Error('a job was asked for what only an exact mirror does');
}

const NO_READER = {
  now: never,
  catalog: never,
  inventory: never,
  describe: never,
  describeView: never,
  has: never,
  measure: never,
  split: never,
  read: never,
  lookUp: never,
  places: never,
};

type Needed = 'now' | 'measure' | 'split' | 'read' | 'log' | 'decode' | 'requireHistory' | 'blockers';

/** One table that is always there, and whose changes are whole documents. */
export const sourceFrom = (own: Side & Pick<Source, Needed>): Source => ({
  ...NO_READER,
  isLive: true,
  hasGaps: false,
  shardKeyOf: async () => undefined,
  window: async () => undefined,
  positionBefore: never,
  patch: never,
  spread: never,
  accounts: never,
  ...own,
});

/** The job has checked its table, and writes into whatever that holds. */
export const destinationFrom = (own: Side & Pick<Destination, 'secondaries' | 'open'>): Destination => ({
  blockers: async () => [],
  lost: async () => [],
  reader: NO_READER,
  get fencing() {
    return never();
  },
  sortAlike: never,
  differences: never,
  isViewAlike: never,
  freeBytes: never,
  readBlockers: never,
  warnOfLimits: never,
  empty: never,
  list: never,
  fence: never,
  clear: never,
  ...own,
});

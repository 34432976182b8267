/** The words of a cutover, as a bookmark keeps them. */
export const STATES = ['IDLE', 'RUNNING', 'PAUSED', 'COMMITTING', 'COMMITTED', 'REVERSING'] as const;
export type StateName = (typeof STATES)[number];

export const BLOCKING_MODES = ['none', 'destinationOnly', 'sourceAndDestination'] as const;
export const INDEX_MODES = [
  'afterDataCopy',
  'beforeDataCopy',
  'excludeHashed',
  'excludeHashedAfterCopy',
  'never',
] as const;
/** The first is the command line's `--source`, and the second its `--dest`. */
export const CLUSTERS = ['cluster0', 'cluster1'] as const;

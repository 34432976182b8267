/** A job as the rest of the code sees it: checked, with its defaults filled in. */
import type { Segment } from '../engine/context.js';
import type { StoreName, TableKeys } from './file/table-keys.js';
import type { Template } from './file/values.js';

export interface Place {
  readonly uri: string;
  /** For a table, its store's name and its own. */
  readonly namespace: string;
  /** Present if bookmarks and dead letters know it by another name: that of its mapping's file. */
  readonly storedAs?: string | undefined;
  /** Missing for MongoDB. */
  readonly table?: { readonly store: StoreName; readonly keys: TableKeys } | undefined;
}

/** The one shard of a destination that a stage writes. */
export interface Shard {
  readonly id: string;
  readonly all: readonly string[];
  /** Without it, the module tells. */
  readonly column?: string | undefined;
}

export const storedNameOf = ({ storedAs, namespace }: Place) => storedAs ?? namespace;

export const isSamePlace = (a: Place, b: Place) => a.uri === b.uri && a.namespace === b.namespace;

export interface FieldRules {
  readonly drop: readonly string[];
  readonly mask: readonly string[];
  readonly maskKey: string;
  readonly rename: readonly (readonly [from: string, to: string])[];
  readonly set: readonly (readonly [path: string, value: Template])[];
}

export interface ModuleRules {
  /** The module's file; for a script that stands in the job file, a place from which to find its imports. */
  readonly path: string;
  readonly script?: string | undefined;
  readonly params: unknown;
  readonly targetVersion?: number | undefined;
  readonly versionField: string;
  readonly resolvesConflicts: boolean;
  readonly routes: boolean;
  /** For `context`. */
  readonly shard?: string | undefined;
}

export interface Match {
  readonly paths: readonly string[];
  readonly ignoresCase: boolean;
}

export interface Stage {
  readonly name: string;
  readonly source: Place;
  readonly destination: Place;
  readonly shard?: Shard | undefined;
  readonly skipsCopy?: boolean;
  readonly filter?: Template | undefined;
  readonly aggregation?: Template | undefined;
  /** A query that a change's event has to match. */
  readonly events?: { readonly query: Template; readonly needsDocuments: boolean } | undefined;
  /** Without a field, the mark is the source's clock. */
  readonly incremental?: { readonly field?: string | undefined; readonly overlap?: string | undefined } | undefined;
  readonly fields?: FieldRules | undefined;
  readonly module?: ModuleRules | undefined;
  readonly conflicts: 'overwrite' | 'skip' | 'shallow' | 'deep' | 'custom';
  /** Missing if documents are matched by `_id`. */
  readonly match?: Match | undefined;
  /** The namespace of the ledger, on the destination. */
  readonly tracking?: string | undefined;
  readonly verify: { readonly ignore: readonly string[]; readonly extras?: 'count' | 'ignore' | undefined };
}

export interface ErrorRules {
  readonly aborts: boolean;
  readonly maxErrors: number;
  readonly retries: number;
  readonly backoff: 'exponential' | 'linear' | 'fixed';
  readonly delayMS: number;
  readonly timeoutMS: number;
  readonly queue: string | Place;
}

export interface Load {
  readonly batchSize?: number | undefined;
  readonly parallel?: number | undefined;
  readonly maxMemory?: number | undefined;
  readonly maxDocsPerSecond?: number | undefined;
  readonly maxBytesPerSecond?: number | undefined;
  readonly stallTimeoutMS?: number | undefined;
}

export interface Job {
  readonly name: string;
  /** What the paths of its bookmark and history start with. */
  readonly stem: string;
  readonly mode: 'one_time' | 'scheduled' | 'realtime';
  readonly schedule?: { readonly cron: string; readonly timezone: string } | undefined;
  readonly stages: readonly Stage[];
  /** Its stages run side by side, and each fails alone. */
  readonly isConcurrent: boolean;
  readonly errors: ErrorRules;
  readonly load: Load;
  readonly maxDocuments?: number | undefined;
  readonly maxTimeMS?: number | undefined;
  /** Options for every connection string. */
  readonly network: readonly (readonly [name: string, value: string])[];
  /** About keys that have no effect. */
  readonly notices: readonly string[];
}

/** How a job is run, beyond what its file says. */
export interface JobSettings extends Load {
  /** One tick of a schedule; for a realtime job, until it has caught up. */
  readonly once?: boolean | undefined;
  readonly drop?: boolean | undefined;
  readonly forceDump?: boolean | undefined;
  readonly bookmark?: string | undefined;
  readonly changes?: 'oplog' | 'stream' | undefined;
  readonly rangeBytes?: number | undefined;
  readonly retryForMS?: number | undefined;
  readonly settleMS?: number | undefined;
  readonly showValues?: boolean | undefined;
  readonly segment?: Segment | undefined;
  /** For ddb-to-spanner's file, which does not say. */
  readonly replicationMode?: 'migrate' | 'live' | undefined;
}

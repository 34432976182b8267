/** The part of a bookmark that the control state machine keeps. */
import * as z from 'zod';
import { position } from './codecs.js';
import { BLOCKING_MODES, CLUSTERS, INDEX_MODES, STATES } from './states.js';

const names = z.array(z.string());

const start = z.object({
  source: z.enum(CLUSTERS),
  include: names.optional(),
  exclude: names.optional(),
  renames: names.optional(),
  shardKeys: names.optional(),
  blocking: z.enum(BLOCKING_MODES).optional(),
  indexes: z.enum(INDEX_MODES).optional(),
  verify: z.boolean().optional(),
  reversible: z.boolean().optional(),
  skipDiskSpaceCheck: z.boolean().optional(),
});

const load = z.object({
  maxDocsPerSecond: z.number().optional(),
  maxBytesPerSecond: z.number().optional(),
  loadLevel: z.number().optional(),
});

/** Once this is saved as `COMMITTED`, nothing more is written in this direction. */
const end = z.object({
  /** On the source: up to where it has been watched for late writes. */
  watched: position,
  /** On the destination: a reverse sends back what comes after this. */
  destination: position,
  /** What the selection would cover on the destination, but was not mirrored there. */
  foreign: names,
});

const commit = z.object({
  startedAt: z.iso.datetime(),
  blocksSource: z.boolean(),
  timeoutSeconds: z.number(),
  end: end.optional(),
  committedAt: z.iso.datetime().optional(),
  lateWrites: z
    .object({ count: z.number(), expiries: z.number(), namespaces: names, first: position, last: position })
    .optional(),
  /** The source lost part of its log before that was watched. */
  hasGap: z.literal(true).optional(),
});

export const controlRecord = z.object({
  state: z.enum(STATES).exclude(['IDLE']),
  /** Where the last run listened. */
  port: z.number().optional(),
  /** Under `mirror serve`: what it was started with. */
  start: start.optional(),
  /** The sides that may be write-blocked. One is noted before its block, and struck after that is lifted. */
  blocked: z.array(z.enum(['source', 'destination'])),
  commit: commit.optional(),
  /** Present after a reverse. The bookmark's selections and renames stay those of the first direction. */
  turn: z
    .object({
      /** False again after an even number of reverses. */
      isReversed: z.boolean(),
      /** Namespaces of the present source that are no part of the mirror. */
      foreign: names,
      /** Where namespaces go that several could have been renamed to. */
      origins: z.array(z.tuple([z.string(), z.string()])),
    })
    .optional(),
  /** Limits that were changed while running. They hold until the command line's own are no longer `given`. */
  load: z.object({ given: load, changed: load }).optional(),
});

export type ControlRecord = z.output<typeof controlRecord>;
export type CommitRecord = z.output<typeof commit>;
export type CommitEnd = z.output<typeof end>;
export type Load = z.output<typeof load>;

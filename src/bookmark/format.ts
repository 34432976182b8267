/** What a bookmark holds. docs/bookmark.md describes it for users. */

import * as z from 'zod';
import { ExitCode, MirrorError, messageOf } from '../common/errors.js';
import { bson, position } from './codecs.js';
import { controlRecord } from './control-record.js';
import { parseForeign } from './other-tools.js';
import { jobVersionIn, refuseNewerBookmark, VERSIONS } from './versions.js';

export const uuid = z.string().regex(/^[0-9a-f]{32}$/);

/** A sharded cluster has no name, so its identity has this one. */
export const CLUSTER_NAME = '(sharded cluster)';
export const identity = z.object({ name: z.string().optional(), id: z.string().optional() });

/** Part of a collection, from `from` up to but not including `to`. A missing bound is open. */
export const range = z.object({
  from: bson.optional(),
  to: bson.optional(),
  /** All of the collection, in the order of its storage. */
  natural: z.literal(true).optional(),
  /** All results of a job's query, in the order of their keys. */
  queried: z.literal(true).optional(),
  /** The key of the last document that is durable on the destination; for a natural range, its place in storage. */
  next: bson.optional(),
  /** Whose it is, while segments share the copy. */
  segment: z.int().optional(),
});

export const collection = z.object({
  /** The source's UUID. Changes are routed by it, since names come and go. */
  id: uuid,
  source: z.string(),
  destination: z.string(),
  /** Missing until the collection is created, and while a drop or a rename of it is under way. */
  destinationId: uuid.optional(),
  kind: z.enum(['plain', 'capped', 'clustered', 'timeseries']),
  /** The source's shard key, by which two documents with one `_id` differ, and the destination's. */
  shardKey: bson.optional(),
  destinationKey: bson.optional(),
  /** The UUID that it will have once it has moved to another shard. */
  successor: uuid.optional(),
  /** The options to create it with. Present exactly while it still has to be copied. */
  options: bson.optional(),
  /** In a resync: it is compared with what the destination holds, and only what differs is written. */
  isCompared: z.literal(true).optional(),
  /** The unfinished ranges, once it has been split. */
  ranges: z.array(range).optional(),
  /** What this copy has written so far, for progress. */
  copied: z.object({ documents: z.number(), bytes: z.number() }).optional(),
  /** The copy read nothing newer than this. */
  copiedAt: position.optional(),
  /** Indexes that the source has and the destination does not have yet. */
  pendingIndexes: z.array(bson),
  /** Indexes that the destination had, taken down because they stood in the way, and to be put back. */
  suspendedIndexes: z.array(bson),
  /** Expiry times in force on the source. An entry without an index is the collection's own. */
  expiry: z.array(z.object({ index: z.string().optional(), seconds: z.number() })),
});

const view = z.object({
  source: z.string(),
  destination: z.string(),
  /** Present until the view is created. */
  definition: bson.optional(),
});

const segments = z.object({
  total: z.int(),
  /** Ranges are given out once it is `open`. A run that is no segment closes it for good. */
  stage: z.enum(['planning', 'open', 'closed']),
  /** A digest of the destination's user name. */
  login: z.string(),
  /** The process that has each segment, and its sessions. */
  claims: z.array(z.object({ segment: z.int(), owner: uuid, sessions: z.array(uuid) })),
});

const keyed = <Item extends z.ZodType>(item: Item, key: (value: z.output<Item>) => string) =>
  z.codec(z.array(item), z.custom<Map<string, z.output<Item>>>(), {
    decode: (values) => new Map(values.map((value) => [key(value), value])),
    encode: (map) => [...map.values()],
  });

const state = z.object({
  version: z.literal(VERSIONS.bookmark),
  id: uuid,
  source: identity,
  destination: identity,
  /** Every change up to here is durable on the destination. `0:0` for a source that has no oplog. */
  position,
  /** The copy, and documents read again since, hold nothing newer than this. */
  consistentAt: position,
  /** No change past this was ever sent. */
  horizon: position,
  /** A namespace is mirrored if all of these select it. There are several only while the selection is changing. */
  selections: z.array(z.object({ include: z.array(z.string()), exclude: z.array(z.string()) })).min(1),
  renames: z.array(z.string()),
  /** Whether collections were copied, or taken as the destination had them. */
  tailOnly: z.boolean(),
  /** Until a tail from another tool's bookmark covers the whole selection. It has yet to copy the `missing`. */
  takeover: z.object({ missing: z.array(uuid) }).optional(),
  /** Until a resync has caught up, so that its line resumes it. */
  isResync: z.literal(true).optional(),
  /** The share of the documents that is mirrored, if not all. */
  percent: z.number().optional(),
  /** Whether the destination's expiry times may be in force. */
  armed: z.boolean(),
  /** The destination may have expired documents by its own clock until here. */
  armedUntil: position.optional(),
  /** Server sessions in which a write may still be running. */
  sessions: z.array(uuid),
  /** Present if segments made this bookmark. */
  segments: segments.optional(),
  /** The folder that holds spooled changes, while it holds any. */
  spool: z.string().optional(),
  /** The users and roles that were last read, where the source does not log their changes. */
  accounts: z.array(z.object({ type: z.enum(['user', 'role']), name: z.string() })).optional(),
  /** Present once a run has had an HTTP API. */
  control: controlRecord.optional(),
  collections: keyed(collection, (value) => value.id),
  views: keyed(view, (value) => value.source),
});

export type Identity = z.output<typeof identity>;
export type Range = z.output<typeof range>;
export type Collection = z.output<typeof collection>;
export type View = z.output<typeof view>;
export type State = z.output<typeof state>;

export function formatState(value: State): string {
  return `${JSON.stringify(z.encode(state, value), null, 2)}\n`;
}

export function parseState(text: string, where: string): State {
  const damaged = (reason: string) =>
    new MirrorError(
      `the bookmark ${where} is damaged: ${reason}.`,
      'Nothing was written. Put a good copy of it back. Without one, --resync compares the two sides and writes what differs; --forceDump --drop copies everything again.',
      ExitCode.usage,
    );
  if (text.trim() === '') throw damaged('it is empty');
  const foreign = parseForeign(text);
  if (foreign) {
    throw new MirrorError(
      `the bookmark ${where} is still that of ${foreign.tool}.`,
      'A run takes it over. Until then, leave --bookmarkFile out of other commands.',
      ExitCode.usage,
    );
  }
  let json: unknown;
  try {
    json = JSON.parse(text);
  } catch (error) {
    // The parser quotes the text, and a file given here by mistake may hold a password.
    throw damaged(`it is cut off or is not JSON${/ at position \d+/.exec(messageOf(error))?.[0] ?? ''}`);
  }
  refuseNewerBookmark(json, where);
  if (jobVersionIn(json) !== undefined) {
    throw new MirrorError(
      `the bookmark ${where} is that of a job, not of a mirror.`,
      'mirror history JOB tells of its runs. For a mirror, give another --bookmarkFile.',
      ExitCode.usage,
    );
  }
  const result = state.safeParse(json);
  if (result.success) return result.data;
  const [issue] = result.error.issues;
  throw damaged(`${issue?.path.join('.') || 'its top level'}: ${issue?.message}`);
}

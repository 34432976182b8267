/** Cuts a table, or its index, into ranges of keys, and reads one. */
import type { protos } from '@google-cloud/spanner';
import { ExitCode, MirrorError } from '../../common/errors.js';
import type { FeedBatch, Outline } from '../../jobs/stores/contracts.js';
import type { Client, KeyRange, TableRead } from '../client.js';
import { timestampToWire } from '../client.js';
import type { Row } from '../wire.js';
import { documentsIn, inBatches } from './batches.js';
import type { Reader } from './reader.js';
import { keyNamesOf, type Shape } from './shapes.js';
import {
  boundsAmong,
  type Cursor,
  isUnreadableThen,
  type Part,
  packed,
  SAMPLED_ROWS,
  snapshotLost,
  unpacked,
} from './snapshot.js';

const MOST_PARTITIONS = 256;

const orderOf = (shape: Shape) => shape.index?.key ?? keyNamesOf(shape.table);

/** The first key of each of Spanner's own partitions, which follow its splits and cost no scan. */
async function partitionStarts(client: Client, request: TableRead, at: string): Promise<Row[]> {
  const session = await client.lease();
  try {
    const options = { readOnly: { readTimestamp: timestampToWire(at) } };
    const { id } = await client.call<{ id: Uint8Array }>('beginTransaction', { options }, session);
    const { table, index, columns } = request;
    const { partitions } = await client.call<protos.google.spanner.v1.PartitionResponse>(
      'partitionRead',
      { transaction: { id }, table, index, columns, keySet: { all: true } },
      session,
    );
    const stride = Math.ceil(partitions.length / MOST_PARTITIONS);
    const starts: Row[] = [];
    for (const { partitionToken } of partitions.filter((_, position) => position % stride === 0)) {
      const within = { session, id, partitionToken: partitionToken as Uint8Array };
      for await (const { rows } of client.read(request, { within })) {
        if (!rows[0]) continue;
        starts.push(rows[0]);
        break;
      }
    }
    return starts;
  } finally {
    client.release(session);
  }
}

async function splitTable(client: Client, shape: Shape, count: number, cursor: Cursor): Promise<Part[]> {
  const table = shape.table.name;
  if (count <= 1) return [{ ...cursor, table }];
  const request = { table, index: shape.index?.name, columns: orderOf(shape), keys: { all: true } };
  // Any keys cut the table without a gap, so they need not be those of the snapshot's moment.
  const at = await client.now();
  const starts = await partitionStarts(client, request, at);
  // Only Spanner knows the keys' order, so it is asked for them again. A table of one partition is small.
  const keys = await client.all(
    { ...request, ...(starts.length > 1 && { keys: { keys: starts } }), limit: SAMPLED_ROWS },
    { at },
  );
  return boundsAmong(keys, count).map((bounds) => ({ ...cursor, table, ...bounds }));
}

/** Where a part goes on. Rows may share an index's key, and at one time they keep their order. */
interface Next {
  readonly at: string;
  readonly key: Row | undefined;
  /** Those with that key that have been read at that time. */
  readonly rows: number;
}

const isSameKey = (a: Row, b: Row | undefined) => a.every((cell, index) => cell === b?.[index]);

async function* after(shape: Shape, { before }: Part, { at, key, rows }: Next, signal: AbortSignal) {
  const range: KeyRange = { startClosed: key ?? [], ...(before ? { endOpen: before } : { endClosed: [] }) };
  let passed = 0;
  for await (const found of shape.read({ ranges: [range] }, { at, signal, isByIndex: true }))
    if (++passed > rows) yield found;
}

async function* readTablePart(
  shape: Shape,
  part: Part,
  from: Next,
  count: () => number,
  signal: AbortSignal,
  now: () => Promise<string>,
): AsyncGenerator<FeedBatch> {
  for (let next = from, isRenewed = false; ; isRenewed = true) {
    try {
      for await (const batch of inBatches(after(shape, part, next, signal), count)) {
        for (const { key } of batch) next = { at: next.at, key, rows: isSameKey(key, next.key) ? next.rows + 1 : 1 };
        isRenewed = false;
        yield { documents: documentsIn(batch), next: packed(next) };
      }
      return;
    } catch (error) {
      if (isRenewed || !isUnreadableThen(error)) throw error;
      if (!part.isFollowed) throw snapshotLost(part, error);
      // The changes since the start are applied afterwards, so newer rows do no harm.
      next = { at: await now(), key: next.key, rows: 0 };
    }
  }
}

export function tableReader(client: Client, shapes: readonly Shape[], outline: Outline): Reader {
  return {
    shapes,
    outline,
    async split(count, cursor) {
      const parts: Part[] = [];
      for (const shape of shapes)
        parts.push(...(await splitTable(client, shape, Math.ceil(count / shapes.length), cursor)));
      return parts;
    },
    read(part, next, count, signal) {
      const shape = shapes.find(({ table }) => table.name === part.table);
      const from: Next = next ? unpacked(next) : { at: part.at, key: part.from, rows: 0 };
      if (shape) return readTablePart(shape, part, from, count, signal, () => client.now());
      throw new MirrorError(
        `the bookmark is of a copy of the table ${part.table}, which the job does not read.`,
        'Run with --forceDump to copy anew.',
        ExitCode.refused,
      );
    },
    async *find(ids, at) {
      for (const shape of shapes) {
        const keys = ids.map(shape.keyOf).filter((key) => key !== undefined);
        if (keys.length > 0) yield* shape.read({ keys }, { at });
      }
    },
  };
}

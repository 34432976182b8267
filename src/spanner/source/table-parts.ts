/** Cuts a table, or its index, into ranges of keys, and reads one. */
import type { protos } from '@google-cloud/spanner';
import { ExitCode, MirrorError } from '../../errors.js';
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
  isTooOld,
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

function rangeOf(shape: Shape, { from, before }: Part, last: Row | undefined): KeyRange {
  // Rows may share an index's key, so those that have the last one are read again.
  const start = last && !shape.index ? { startOpen: last } : { startClosed: last ?? from ?? [] };
  return { ...start, ...(before ? { endOpen: before } : { endClosed: [] }) };
}

async function* readTablePart(
  client: Client,
  shape: Shape,
  part: Part,
  next: Buffer | undefined,
  count: () => number,
  signal: AbortSignal,
): AsyncGenerator<FeedBatch> {
  let last = next && unpacked<{ last: Row | undefined }>(next).last;
  for (let { at } = part, isRenewed = false; ; isRenewed = true) {
    const keys = { ranges: [rangeOf(shape, part, last)] };
    try {
      for await (const batch of inBatches(shape.read(keys, { at, signal, isByIndex: true }), count)) {
        [last, isRenewed] = [batch.at(-1)?.key, false];
        yield { documents: documentsIn(batch), next: packed({ last }) };
      }
      return;
    } catch (error) {
      if (!part.isFollowed && isTooOld(error)) throw snapshotLost(part, error);
      if (!part.isFollowed || isRenewed || !isUnreadableThen(error)) throw error;
      // The changes since the start are applied afterwards, so newer rows do no harm.
      at = await client.now();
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
      if (shape) return readTablePart(client, shape, part, next, count, signal);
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

/** A table's items in parts, each a run of the segments of a parallel Scan. */
import { numberAt, stringAt } from '../bson/reader.js';
import { build } from '../bson/writer.js';
import type { Segment } from '../engine/context.js';
import { bufferOf, type Item } from './item.js';
import type { Table } from './table.js';

const MAX_SEGMENTS = 1_000_000;
/** Segments of different totals need not nest, so processes that share a table must agree on the total, whatever else differs. */
const SEGMENTS_PER_SHARE = 16;

export interface ItemBatch {
  readonly items: readonly Item[];
  readonly next: Buffer;
}

/** Where the copy's items come from. */
export interface Items {
  split(count: number): Promise<Buffer[]>;
  read(part: Buffer, next: Buffer | undefined, count: () => number, signal: AbortSignal): AsyncIterable<ItemBatch>;
}

export class Scan implements Items {
  constructor(
    private readonly table: Table,
    private readonly share: Segment | undefined,
  ) {}

  async split(count: number): Promise<Buffer[]> {
    const { index, total: shares } = this.share ?? { index: 0, total: 1 };
    const own = Math.min(this.share ? SEGMENTS_PER_SHARE : count, Math.floor(MAX_SEGMENTS / shares));
    const parts = Math.min(count, own);
    const bound = (part: number) => index * own + Math.floor((part * own) / parts);
    return Array.from({ length: parts }, (_, part) =>
      build({ total: shares * own, from: bound(part), to: bound(part + 1) }),
    );
  }

  async *read(part: Buffer, next: Buffer | undefined, count: () => number, signal: AbortSignal) {
    const [total = 1, from = 0, to = 1] = ['total', 'from', 'to'].map((name) => numberAt(part, name));
    let after = parseKey(next && stringAt(next, 'after'));
    for (let index = (next && numberAt(next, 'segment')) ?? from; index < to; index++) {
      for await (const { items, last } of this.table.scan({ segment: { index, total }, after, count }, signal))
        yield { items, next: build(last ? { segment: index, after: formatKey(last) } : { segment: index + 1 }) };
      after = undefined;
    }
  }
}

type SavedKey = [name: string, value: { S: string } | { N: string } | { B: string }][];

const formatKey = (key: Item) =>
  JSON.stringify(
    Object.entries(key).map(([name, value]) => [name, value.B ? { B: bufferOf(value.B).toString('base64') } : value]),
  );

function parseKey(text: string | undefined): Item | undefined {
  if (text === undefined) return undefined;
  const saved = JSON.parse(text) as SavedKey;
  return Object.fromEntries(
    saved.map(([name, value]) => [name, 'B' in value ? { B: Buffer.from(value.B, 'base64') } : value]),
  );
}

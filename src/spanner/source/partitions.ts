/** Joins a change stream's partitions, through their splits, moves and merges, into one sequence of transactions. */
import { TransientError } from '../../common/errors.js';
import type { Moment } from './moment.js';
import type { DataRecord, StreamRecord } from './records.js';

/** With no token, the query that names the partitions of that moment. */
export type OpenPartition = (token: string | undefined, from: Moment) => AsyncIterable<StreamRecord>;

export interface Transaction {
  readonly at: Moment;
  readonly records: readonly DataRecord[];
}

export interface Step {
  /** Whole, and in commit order. */
  readonly transactions: readonly Transaction[];
  /** Every transaction before this moment is in this step or an earlier one. */
  readonly before: Moment;
}

const ROOT = '';
/** How long a partition that has ended is remembered, and a parent that nobody named is waited for. */
const LINEAGE_NANOS = 60_000_000_000n;

interface Open {
  readonly token: string;
  readonly records: AsyncIterator<StreamRecord>;
  next: Promise<IteratorResult<StreamRecord>>;
  /** All its records before this moment have come. */
  watermark: Moment;
}

interface Waiting {
  readonly watermark: Moment;
  readonly parents: Set<string>;
}

function least<T extends { watermark: Moment }>(all: Iterable<T>): T | undefined {
  let found: T | undefined;
  for (const one of all) if (!found || one.watermark < found.watermark) found = one;
  return found;
}

/** Asked for at once, so that partitions are read side by side. A failure surfaces when its turn comes. */
function ahead(records: AsyncIterator<StreamRecord>): Open['next'] {
  const next = records.next();
  next.catch(() => {});
  return next;
}

class Lineage {
  private readonly open = new Map<string, Open>();
  private readonly waiting = new Map<string, Waiting>();
  private readonly ended = new Map<string, Moment>();

  constructor(
    private readonly read: OpenPartition,
    from: Moment,
  ) {
    this.begin(ROOT, from);
  }

  get watermark(): Moment {
    const [{ watermark }, child] = [this.laggard(), least(this.waiting.values())];
    if (!child || child.watermark >= watermark) return watermark;
    if (watermark - child.watermark > LINEAGE_NANOS)
      throw new TransientError('a partition of the change stream has a parent that never appeared');
    return child.watermark;
  }

  /** Only the partition that is furthest behind is read, so the others wait in the server and not in memory. */
  async advance(): Promise<DataRecord | undefined> {
    const partition = this.laggard();
    const { done, value: record } = await partition.next;
    if (done) return void this.end(partition);
    partition.next = ahead(partition.records);
    // Another transaction may have the same commit timestamp, so only a heartbeat covers its own moment.
    const watermark = record.kind === 'heartbeat' ? record.at + 1n : record.at;
    if (watermark > partition.watermark) partition.watermark = watermark;
    if (record.kind === 'children')
      for (const { token, parents } of record.children) this.announce(token, [partition.token, ...parents], record.at);
    return record.kind === 'data' ? record : undefined;
  }

  private laggard(): Open {
    const partition = least(this.open.values());
    if (!partition) throw new TransientError('the change stream has no partition left to read');
    return partition;
  }

  private announce(token: string, parents: readonly string[], watermark: Moment): void {
    if (this.open.has(token) || this.ended.has(token)) return;
    const child = this.waiting.get(token) ?? { watermark, parents: new Set() };
    for (const parent of parents) child.parents.add(parent);
    this.waiting.set(token, child);
  }

  private end({ token, watermark }: Open): void {
    if (![...this.waiting.values()].some(({ parents }) => parents.has(token)))
      throw new TransientError('a partition of the change stream ended without a successor');
    this.open.delete(token);
    this.ended.set(token, watermark);
    for (const [child, { parents, watermark: from }] of this.waiting) {
      if (![...parents].every((parent) => this.ended.has(parent))) continue;
      this.waiting.delete(child);
      this.begin(child, from);
    }
    const horizon = this.watermark - LINEAGE_NANOS;
    for (const [old, at] of this.ended) if (at < horizon) this.ended.delete(old);
  }

  private begin(token: string, watermark: Moment): void {
    const records = this.read(token === ROOT ? undefined : token, watermark)[Symbol.asyncIterator]();
    this.open.set(token, { token, records, next: ahead(records), watermark });
  }
}

function transactionsOf(records: readonly DataRecord[]): Transaction[] {
  const byId = new Map<string, { at: Moment; records: DataRecord[] }>();
  for (const record of records.toSorted((a, b) => Number(a.at - b.at) || a.sequence - b.sequence)) {
    const id = `${record.at} ${record.transaction}`;
    const transaction = byId.get(id) ?? { at: record.at, records: [] };
    transaction.records.push(record);
    byId.set(id, transaction);
  }
  return [...byId.values()];
}

/** Endless. The caller ends the partitions' queries, by the signal that `read` gives them. */
export async function* inCommitOrder(read: OpenPartition, from: Moment): AsyncGenerator<Step, never> {
  const lineage = new Lineage(read, from);
  let held: DataRecord[] = [];
  for (let before = from; ; ) {
    const record = await lineage.advance();
    if (record && record.at >= from) held.push(record);
    const { watermark } = lineage;
    if (watermark <= before) continue;
    before = watermark;
    const transactions = transactionsOf(held.filter(({ at }) => at < watermark));
    held = held.filter(({ at }) => at >= watermark);
    yield { transactions, before };
  }
}

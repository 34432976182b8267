/** Sorts out which documents belong to a stage's own shard. */
import { keyOf } from '../../bson/key.js';
import { asString, field, fields, Type, type Value } from '../../bson/reader.js';
import { fromEntries } from '../../bson/writer.js';
import type { Table } from '../contracts.js';
import { type Failure, isFailure, lasting } from '../failure.js';
import type { Shard } from '../job.js';
import { digitsIn, plainText } from '../stores/numbers.js';
import type { Shaper } from '../transform/shaper.js';

export interface Routed {
  readonly document: Buffer;
  readonly isWanted: boolean;
  readonly mayBeThere: boolean;
}

/** `leaves` if the shard may have had it, and is not to have it now. */
export type Verdict = 'own' | 'leaves' | 'other' | Failure;

export class Router {
  constructor(
    private readonly shard: Shard,
    private readonly shaper: Shaper,
    private readonly table: Table,
  ) {}

  /**
   * A delete has only its key, and an update does not say where the row was. If the key tells the shard, that never
   * changes. Otherwise every other shard deletes the key, which is safe as long as its tables have the whole of it.
   */
  async judge(items: readonly Routed[]): Promise<Verdict[]> {
    const byKey = ({ document }: Routed) =>
      this.isInKey(document) || this.table.rows?.keepsWholeKey?.(document) === false;
    const asked = items.filter((item) => item.isWanted || byKey(item));
    const answers = await this.shardsOf(
      asked.map(({ document, isWanted }) => (isWanted && !this.isInKey(document) ? document : withKeyFields(document))),
    );
    const shards = new Map(asked.map((item, index) => [item, answers[index]]));
    return items.map((item) => {
      const shard = shards.get(item);
      if (typeof shard === 'object') return shard;
      if (shard === this.shard.id) return item.isWanted ? 'own' : 'leaves';
      return item.mayBeThere && !byKey(item) ? 'leaves' : 'other';
    });
  }

  private isInKey(document: Buffer): boolean {
    return this.shard.column !== undefined && this.columnIn(withKeyFields(document)) !== undefined;
  }

  private columnIn(document: Buffer): Value | undefined {
    return field(document, Buffer.from(this.shard.column ?? '').toString('latin1'));
  }

  private async shardsOf(documents: readonly Buffer[]): Promise<(string | Failure)[]> {
    const { column, all } = this.shard;
    const known = (value: Value | undefined): string | Failure => {
      const number = value && digitsIn(value);
      const id = asString(value) ?? (number && plainText(number));
      if (id !== undefined && all.includes(id)) return id;
      const source = column === undefined ? 'the shard function gives' : `its ${column} has`;
      return lasting(
        'route',
        `${source} ${id === undefined ? 'no shard id' : 'a shard id that the job does not list'}`,
      );
    };
    if (column !== undefined) return documents.map((document) => known(this.columnIn(document)));
    return (await this.shaper.route(documents)).map((result) =>
      isFailure(result) ? result : known(result[0] && field(result[0], 'shard')),
    );
  }
}

/** The `_id`, with the columns of a longer key beside it as a whole row has them. */
function withKeyFields(document: Buffer): Buffer {
  const id = field(document, '_id');
  return id?.type === Type.document ? fromEntries([['_id', id], ...fields(id.bytes)]) : keyOf(document);
}

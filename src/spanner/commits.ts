/** Writes groups in as few commits as is wise, and finds those that Spanner refuses. */
import { setImmediate, setTimeout as sleep } from 'node:timers/promises';
import pLimit from 'p-limit';
import { backOffMS } from '../engine/back-off.js';
import type { Refusal } from '../jobs/contracts.js';
import type { RowWrite } from '../jobs/stores/contracts.js';
import type { Client } from './client.js';
import { Code, PassingError } from './failures.js';
import type { Layout } from './mapping/layout.js';
import { Marker } from './marker.js';
import { mutationsOf, Writes } from './mutations.js';
import { isSchemaGone, refusalOf } from './refusals.js';
import { Misfit } from './values/misfit.js';

/** Well under the limits, since a large commit holds its locks for long. One group may go beyond these. */
const USUAL = { mutations: 20_000, bytes: 4 * 2 ** 20 };
const AT_ONCE = 16;
const MAX_ABORTS = 12;
const AFTER_ABORT = { firstMS: 10, longestMS: 1000 };

export class Commits {
  private readonly marker: Marker;
  readonly inTurn;

  constructor(private readonly client: Client) {
    this.marker = new Marker(client);
    // The emulator aborts one of any two transactions in a database, and a change of the schema counts as one.
    this.inTurn = pLimit(client.address.emulator ? 1 : AT_ONCE);
  }

  async write(groups: readonly (readonly RowWrite[])[], layout: Layout): Promise<Map<number, Refusal>> {
    const refusals = new Map<number, Refusal>();
    const encode = (writes: readonly Writes[]) => this.client.encode(mutationsOf(writes, layout));
    const commit = async (indexes: readonly number[], mutations: Uint8Array): Promise<void> => {
      try {
        if (mutations.length > 0) await this.inTurn(() => this.commit(mutations));
      } catch (error) {
        const refusal = refusalOf(error, layout);
        if (indexes.length === 1) return void refusals.set(indexes[0] as number, refusal);
        const middle = indexes.length >> 1;
        for (const half of [indexes.slice(0, middle), indexes.slice(middle)])
          await commit(half, encode(half.map((index) => new Writes(groups[index] ?? [], layout))));
      }
    };
    let last: Promise<void> | undefined;
    try {
      // The next batch is encoded while the last is with the server.
      for (const batch of batchesOf(groups, layout, refusals)) {
        // Rows that waited for their turn as objects would outlive the young generation.
        const [indexes, mutations] = [[...batch.keys()], encode([...batch.values()])];
        batch.clear();
        await last;
        last = commit(indexes, mutations);
        await Promise.race([last, setImmediate()]);
      }
    } finally {
      await last;
    }
    return refusals;
  }

  private async commit(mutations: Uint8Array): Promise<void> {
    for (let aborts = 0; ; aborts++) {
      try {
        return await this.client.commit(mutations, await this.marker.mutations());
      } catch (error) {
        if (isSchemaGone(error) && (await this.marker.hasGone())) continue;
        if (!(error instanceof PassingError) || error.code !== Code.aborted || aborts >= MAX_ABORTS) throw error;
        await sleep(backOffMS(aborts, AFTER_ABORT));
      }
    }
  }
}

function* batchesOf(groups: readonly (readonly RowWrite[])[], layout: Layout, refusals: Map<number, Refusal>) {
  let [batch, mutations, bytes] = [new Map<number, Writes>(), 0, 0];
  for (const [index, group] of groups.entries()) {
    let writes: Writes;
    try {
      writes = new Writes(group, layout);
    } catch (error) {
      if (!(error instanceof Misfit)) throw error;
      refusals.set(index, { message: error.message, isConflict: false });
      continue;
    }
    if (batch.size > 0 && (mutations + writes.mutations > USUAL.mutations || bytes + writes.bytes > USUAL.bytes)) {
      yield batch;
      [batch, mutations, bytes] = [new Map(), 0, 0];
    }
    batch.set(index, writes);
    mutations += writes.mutations;
    bytes += writes.bytes;
  }
  if (batch.size > 0) yield batch;
}

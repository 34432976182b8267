/** Sets what source documents should have become against what the destination holds. */

import { keyOf } from '../../bson/key.js';
import { inNameOrder } from '../../bson/name-order.js';
import { Type } from '../../bson/reader.js';
import { Branch } from '../../bson/tree.js';
import type { Table } from '../contracts.js';
import { isFailure, type Shaped } from '../failure.js';
import type { Stage } from '../job.js';
import { changeAll, stepsOf } from '../transform/paths.js';
import type { Shaper } from '../transform/shaper.js';
import { BY_ID, Keys } from '../write/keys.js';
import { expectedOver, underIdOf } from '../write/plan.js';
import { Router } from '../write/router.js';

export interface Fault {
  readonly kind: 'missing' | 'different' | 'unverified';
  /** Present for a different one. */
  readonly pair?: { readonly expected: Buffer; readonly found: Buffer } | undefined;
  readonly reason?: string | undefined;
}

export interface Judgement {
  readonly document: Buffer;
  /** The keys of the destination's documents that agree with it. */
  readonly agreed: Buffer[];
  readonly faults: Fault[];
}

export class Judge {
  private readonly keys: Keys;
  private readonly router: Router | undefined;
  private readonly ignored: readonly string[][];

  constructor(
    private readonly stage: Stage,
    private readonly table: Table,
    private readonly shaper: Shaper,
  ) {
    this.router = stage.shard && new Router(stage.shard, shaper, table);
    this.keys = new Keys(table, stage.match ?? BY_ID);
    const timed = stage.fields?.set.flatMap(([path, { hasNow }]) => (hasNow ? path : [])) ?? [];
    this.ignored = [...stage.verify.ignore, ...timed].map(stepsOf);
  }

  /** In parts if the results are large, so not in their order. */
  async judge(documents: readonly Buffer[]): Promise<Judgement[]> {
    const judgements: Judgement[] = [];
    for (let rest = documents; rest.length > 0; ) {
      const results = await this.shape(rest);
      const waits = results.map((result) => isFailure(result) && result.isPostponed);
      const isDone = (_: unknown, index: number) => !waits[index];
      judgements.push(...(await this.compare(rest.filter(isDone), results.filter(isDone))));
      rest = rest.filter((_, index) => waits[index]);
    }
    return judgements;
  }

  /** One that belongs to another shard becomes nothing. */
  private async shape(documents: readonly Buffer[]): Promise<Shaped[]> {
    const verdicts = await this.router?.judge(
      documents.map((document) => ({ document, isWanted: true, mayBeThere: false })),
    );
    const verdictOf = (index: number) => verdicts?.[index] ?? 'own';
    const own = documents.filter((_, index) => verdictOf(index) === 'own');
    const results = (await this.shaper.shape(own.map((document) => ({ document, event: 'copy' })))).values();
    return documents.map((_, index): Shaped => {
      const verdict = verdictOf(index);
      return typeof verdict === 'object' ? verdict : verdict === 'own' ? (results.next().value as Shaped) : [];
    });
  }

  private async compare(documents: readonly Buffer[], results: readonly Shaped[]): Promise<Judgement[]> {
    const stored = await this.keys.lookUp(results.flatMap((result) => (isFailure(result) ? [] : result)));
    return documents.map((document, index) => {
      const result = results[index] as Shaped;
      const judgement: Judgement = { document, agreed: [], faults: [] };
      if (isFailure(result)) judgement.faults.push({ kind: 'unverified', reason: result.message });
      for (const one of isFailure(result) ? [] : result) {
        const [found] = stored.get(one) ?? [];
        const pair = found && this.differing(one, found);
        if (!found) judgement.faults.push({ kind: 'missing', reason: this.keys.problemOf(one) ?? this.refusalOf(one) });
        else if (pair) judgement.faults.push({ kind: 'different', pair });
        else judgement.agreed.push(keyOf(found));
      }
      return judgement;
    });
  }

  /** What `skip` kept, and what the user's function made, cannot be worked out again: those only have to be there. */
  private differing(document: Buffer, found: Buffer): Fault['pair'] {
    const { conflicts } = this.stage;
    if (conflicts === 'skip' || conflicts === 'custom' || document.equals(found)) return undefined;
    const written = underIdOf(found, expectedOver(found, document, conflicts));
    const stored = this.table.rows?.stored(conflicts === 'overwrite' ? document : written) ?? written;
    const pair = { expected: this.compared(Buffer.isBuffer(stored) ? stored : written), found: this.compared(found) };
    if (pair.expected.equals(pair.found)) return undefined;
    // Only MongoDB has an order of fields to keep.
    const isOrderAlone = this.stage.source.table && inNameOrder(pair.expected).equals(inNameOrder(pair.found));
    return isOrderAlone ? undefined : pair;
  }

  private refusalOf(document: Buffer): string | undefined {
    const stored = this.table.rows?.stored(document);
    return stored && !Buffer.isBuffer(stored) ? stored.message : undefined;
  }

  /** In memory of its own. */
  private compared(document: Buffer): Buffer {
    const root = new Branch(Type.document, document);
    for (const steps of this.ignored) if (steps[0] !== '_id') changeAll(root, steps, () => undefined);
    return root.toBuffer();
  }
}

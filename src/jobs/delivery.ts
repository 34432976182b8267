/** One attempt at some documents: route, shape, and write. */
import pLimit from 'p-limit';
import { ExitCode } from '../common/errors.js';
import type { Context } from '../transform.js';
import type { Input, Query, Table } from './contracts.js';
import { type Failure, isFailure, type Shaped } from './failure.js';
import type { ErrorRules, Stage } from './job.js';
import type { Queue } from './letters/queue.js';
import type { Tracker } from './tracker.js';
import type { Shaper, Subject } from './transform/shaper.js';
import type { Homes, Shape } from './write/homes.js';
import type { Order } from './write/plan.js';
import type { Router } from './write/router.js';
import { Writer } from './write/writer.js';

/** A source document's latest state. */
export interface Item extends Subject {
  /** False if it is gone or does not match the filter. `document` then only has its `_id`. */
  readonly isWanted: boolean;
  readonly mayBeThere: boolean;
  /** It has just been read again. */
  readonly isPresent?: boolean;
}

export const wanted = (document: Buffer, event: Context['event'], mayBeThere: boolean): Item => ({
  document,
  event,
  isWanted: true,
  mayBeThere,
});

export interface Parts {
  readonly stage: Stage;
  readonly input: Input;
  /** With no mark in it. */
  readonly query: Query;
  readonly table: Table;
  readonly shaper: Shaper;
  /** Missing where nothing could tell. */
  readonly homes: Homes | undefined;
  /** Present if the destination is one of several shards. */
  readonly router: Router | undefined;
  readonly queue: Queue;
  readonly tracker: Tracker;
  readonly errors: ErrorRules;
  readonly stop: AbortSignal;
}

export class Delivery {
  readonly writer: Writer;
  /** A look at the destination holds only until the next write, unless its `_id` index stands guard. */
  private readonly inTurn = pLimit(1);

  constructor(private readonly parts: Parts) {
    this.writer = new Writer(parts.stage, parts.table, parts.shaper, parts.tracker);
  }

  /** Resolves to those that did not get through. */
  async attempt(all: readonly Item[]): Promise<Map<Item, Failure>> {
    const { shaper, homes, table, stage, tracker, router } = this.parts;
    const failures = new Map<Item, Failure>();
    const leaving = new Set<Item>();
    // An earlier run may have put a copied row on another shard.
    const verdicts = await router?.judge(
      all.map((item) => (item.event === 'copy' ? { ...item, mayBeThere: true } : item)),
    );
    const items = !verdicts
      ? all
      : all.filter((item, index) => {
          const verdict = verdicts[index];
          if (typeof verdict === 'object') failures.set(item, verdict);
          if (verdict === 'leaves') leaving.add(item);
          return verdict === 'own' || verdict === 'leaves';
        });
    const isKept = (item: Item) => item.isWanted && !(leaving.size > 0 && leaving.has(item));
    const results = (await shaper.shape(items.filter(isKept))).values();
    const shapes: (Shape & { item: Item })[] = [];
    for (const item of items) {
      const result: Shaped = (isKept(item) && results.next().value) || [];
      if (isFailure(result)) failures.set(item, result);
      else shapes.push({ item, key: item.document, documents: result, mayBeThere: item.mayBeThere });
    }
    const former = await (table.ledger ? homes?.beforeLedger(shapes) : homes?.of(shapes, ExitCode.failed));
    const orders: (Order & { item: Item })[] = [];
    for (const [index, { item, key, documents, mayBeThere }] of shapes.entries()) {
      const isStray = item.event === 'copy' && leaving.has(item) && homes?.keepsIds;
      const places = isStray ? [shaper.shownKey(key)] : (former?.[index] ?? []);
      if (isFailure(places)) failures.set(item, places);
      else if (documents.length + places.length > 0 || (mayBeThere && table.ledger))
        orders.push({ item, key, documents, homes: places, isLeaving: leaving.has(item) });
    }
    const isGuarded = table.hasUniqueIds && !stage.match && !table.ledger;
    const refused = await (isGuarded ? this.writer.write(orders) : this.inTurn(() => this.writer.write(orders)));
    for (const order of refused.size > 0 ? orders : []) {
      const failure = refused.get(order);
      if (failure) failures.set(order.item, failure);
    }
    for (const { item, documents } of shapes)
      if (documents.length === 0 && item.event !== 'delete' && !failures.has(item) && !leaving.has(item))
        tracker.counts.filtered++;
    return failures;
  }
}

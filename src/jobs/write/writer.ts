/** Writes what source documents have become, by the stage's rule for conflicts. */
import { identityOf } from '../../bson/key.js';
import type { Claim, Table, Write } from '../contracts.js';
import { type Failure, isFailure, lasting } from '../failure.js';
import type { Stage } from '../job.js';
import type { Tracker } from '../tracker.js';
import type { Shaper } from '../transform/shaper.js';
import { type Order, type Plan, Planner } from './plan.js';

export type Failures = Map<Order, Failure>;

export class Writer {
  /** Stored keys of source documents that have been left a home with another's content in it. */
  readonly heirs: Buffer[] = [];
  private readonly planner: Planner;
  /** While nothing conflicts, documents are inserted without a look first. */
  private expectsNew = true;

  constructor(
    private readonly stage: Stage,
    private readonly table: Table,
    shaper: Shaper,
    private readonly tracker: Tracker,
  ) {
    this.planner = new Planner(stage, table, shaper);
  }

  /** Of two orders with one key, the later meets the earlier as a conflict. */
  async write(orders: readonly Order[]): Promise<Failures> {
    const { stage, table } = this;
    const failures: Failures = new Map();
    const isBlind = this.expectsNew && table.hasUniqueIds && !stage.match && !table.ledger && !table.rows;
    for (const wave of this.wavesOf(isBlind ? await this.insertBlindly(orders) : orders, failures)) {
      let rest = wave;
      // A conflict may be with a write of this round, or of another batch.
      for (let stalls = 0; rest.length > 0 && stalls < 2; ) {
        const again = await this.round(rest, failures);
        stalls = again.length < rest.length ? 0 : stalls + 1;
        rest = again;
      }
    }
    return failures;
  }

  /** Resolves to the orders that are left. */
  private async insertBlindly(orders: readonly Order[]): Promise<Order[]> {
    const isPlain = ({ documents, homes }: Order) => documents.length === 1 && homes.length === 0;
    const plain = orders.filter(isPlain);
    const refusals = await this.table.write(
      plain.map(({ documents }) => [{ kind: 'insert', document: documents[0] as Buffer }]),
    );
    const { counts } = this.tracker;
    for (const [index, { documents }] of plain.entries()) {
      if (refusals.has(index)) continue;
      counts.written++;
      counts.bytes += (documents[0] as Buffer).length;
    }
    if (refusals.size === 0) return orders.filter((order) => !isPlain(order));
    if (refusals.size > plain.length / 10) this.expectsNew = false;
    if (new Set(plain.map(({ documents }) => identityOf(documents[0] as Buffer))).size < plain.length)
      this.warnOfTwins();
    const refused = new Set([...refusals.keys()].map((index) => plain[index]));
    return orders.filter((order) => !isPlain(order) || refused.has(order));
  }

  private warnOfTwins(): void {
    this.tracker.warn(
      `several documents have one _id in ${this.stage.destination.namespace}, and are treated as conflicts with each other: if each is to be kept, give each its own.`,
    );
  }

  /** Parts them so that no key comes twice in a wave. */
  private wavesOf(orders: readonly Order[], failures: Failures): Order[][] {
    const { keys } = this.planner;
    const sound = orders.filter((order) => {
      const problem = order.documents.map((document) => keys.problemOf(document)).find(Boolean);
      if (problem) failures.set(order, lasting('match', problem));
      return !problem;
    });
    const identities = keys.identities(sound.flatMap(({ documents }) => documents));
    const nextWave = new Map<string, number>();
    const waves: Order[][] = [];
    let at = 0;
    for (const order of sound) {
      const own = identities.slice(at, at + order.documents.length);
      at += own.length;
      if (own.length > 1 && new Set(own).size < own.length) {
        failures.set(
          order,
          lasting('match', 'the transform returned several documents with one key; give each its own, or no _id'),
        );
        continue;
      }
      const wave = own.reduce((latest, identity) => Math.max(latest, nextWave.get(identity) ?? 0), 0);
      for (const identity of own) nextWave.set(identity, wave + 1);
      if (wave === waves.length) waves.push([]);
      waves[wave]?.push(order);
    }
    if (waves.length > 1 && !this.stage.match) this.warnOfTwins();
    return waves;
  }

  /** Resolves to the orders that may get through in another. */
  private async round(orders: readonly Order[], failures: Failures): Promise<Order[]> {
    const { table } = this;
    const again = new Set<Order>();
    const touched = new Set<string>();
    const plans: Plan[] = [];
    for (const [index, plan] of (await this.planner.plan(orders)).entries()) {
      const order = orders[index] as Order;
      failures.delete(order);
      if (isFailure(plan)) {
        failures.set(order, plan);
        continue;
      }
      const ids = [...plan.homes, ...plan.claim.homes].map(identityOf);
      if (ids.some((id) => touched.has(id))) {
        again.add(order);
        failures.set(order, {
          step: 'write',
          message: 'it waited for another document',
          isRetryable: true,
          isPostponed: true,
        });
        continue;
      }
      for (const id of ids) touched.add(id);
      plans.push(plan);
    }
    // A kill must not leave a document that no claim leads to.
    const widened = table.ledger ? plans.map(({ claim, homes }) => claimWith(claim, [...claim.homes, ...homes])) : [];
    await table.ledger?.put(widened.filter((claim, index) => claim !== plans[index]?.claim));
    const refusals = await table.write(plans.map(({ writes }) => writes));
    const narrowed = widened.map((wide, index) => {
      const { claim, homes } = plans[index] as Plan;
      return claimWith(wide, refusals.has(index) ? claim.homes : homes);
    });
    await table.ledger?.put(narrowed.filter((claim, index) => claim !== widened[index]));

    for (const [index, plan] of plans.entries()) {
      const refusal = refusals.get(index);
      if (refusal?.isConflict) again.add(plan.order);
      if (refusal)
        failures.set(plan.order, { step: 'write', message: refusal.message, isRetryable: refusal.isConflict });
      else this.count(plan);
    }
    const isNew = ({ kind }: Write) => kind === 'insert';
    this.expectsNew = refusals.size === 0 && plans.every(({ writes }) => writes.length > 0 && writes.every(isNew));
    return orders.filter((order) => again.has(order));
  }

  private count({ order, written, skipped, writes, heirs }: Plan): void {
    const { counts } = this.tracker;
    counts.written += written.length;
    counts.skipped += skipped;
    if (!order.isLeaving) counts.deleted += writes.filter(({ kind }) => kind === 'delete').length;
    for (const { length } of written) counts.bytes += length;
    this.heirs.push(...heirs);
  }
}

/** The same claim if those are its homes. */
function claimWith(claim: Claim, homes: readonly Buffer[]): Claim {
  const distinct = new Map(homes.map((home) => [identityOf(home), home]));
  const isSame = distinct.size === claim.homes.length && claim.homes.every((home) => distinct.has(identityOf(home)));
  return isSame && !(claim.isAssumed && distinct.size > 0) ? claim : { key: claim.key, homes: [...distinct.values()] };
}

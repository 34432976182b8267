/** Works out what a source document's results mean for the destination, from what that holds now. */
import { ObjectId } from 'bson';
import { identityOf, idOf, keyOf } from '../../bson/key.js';
import { field, Type, Value } from '../../bson/reader.js';
import { startsWithId } from '../../bson/sequence.js';
import { build } from '../../bson/writer.js';
import type { Claim, Table, Write } from '../contracts.js';
import { type Failure, isFailure, lasting, type Shaped } from '../failure.js';
import type { Stage } from '../job.js';
import { type Shaper, withId } from '../transform/shaper.js';
import { BY_ID, Keys } from './keys.js';
import { merge } from './merge.js';

/** What one source document has become. */
export interface Order {
  /** Any document with its `_id`. */
  readonly key: Buffer;
  readonly documents: readonly Buffer[];
  /** The `{_id}`s that it may have had so far. Whichever it no longer has is deleted. A ledger knows better. */
  readonly homes: readonly Buffer[];
  /** It belongs to another shard, so its delete is only a precaution. */
  readonly isLeaving?: boolean;
}

interface Pair {
  readonly document: Buffer;
  readonly old: Buffer | undefined;
  /** The ledger says that the old one came from this source document. */
  readonly isOwn: boolean;
  resolved?: Shaped | undefined;
}

export interface Plan {
  readonly order: Order;
  readonly writes: Write[];
  /** Its claim so far, and the homes that it has after the writes. */
  readonly claim: Claim;
  readonly homes: Buffer[];
  /** The stored keys of other source documents, to which it leaves a home that they share. */
  readonly heirs: Buffer[];
  readonly written: Buffer[];
  skipped: number;
}

export const storedIdentity = (stored: Buffer) => identityOf(build({ _id: stored }));

/** The destination, as far as some orders concern it. */
interface Sight {
  readonly byId: Map<Buffer, Buffer[]>;
  readonly byKey: Map<Buffer, Buffer[]>;
  /** By the identity of a home. */
  readonly claimants: Map<string, Buffer[]>;
}

export class Planner {
  readonly keys: Keys;
  private readonly ids: Keys;

  constructor(
    private readonly stage: Stage,
    private readonly table: Table,
    private readonly shaper: Shaper,
  ) {
    this.ids = new Keys(table, BY_ID);
    this.keys = stage.match ? new Keys(table, stage.match) : this.ids;
  }

  /** In the orders' order. No two of them may have documents with one key. */
  async plan(orders: readonly Order[]): Promise<(Plan | Failure)[]> {
    if (this.table.rows && this.stage.conflicts === 'overwrite') return orders.map(unseen);
    const claims = await this.claimsOf(orders);
    const sight = await this.look(orders, claims);
    const paired = orders.map((order, index) => this.pair(order, claims[index] as Claim, sight));
    if (this.stage.conflicts === 'custom') {
      const conflicts = paired.flatMap((pairs) => (isFailure(pairs) ? [] : pairs.filter(({ old }) => old)));
      const results = await this.shaper.resolve(conflicts.map(({ document, old }) => [document, old as Buffer]));
      for (const [index, pair] of conflicts.entries()) pair.resolved = results[index];
    }
    return paired.map((pairs, index) =>
      isFailure(pairs) ? pairs : this.decide(orders[index] as Order, pairs, claims[index] as Claim, sight),
    );
  }

  private async claimsOf(orders: readonly Order[]): Promise<readonly Claim[]> {
    const { ledger } = this.table;
    if (!ledger) return orders;
    const keys = orders.map(({ key }) => this.shaper.storedKey(key));
    const known = new Map((await ledger.claimsOf(keys)).map((claim) => [storedIdentity(claim.key), claim]));
    return keys.map(
      (key, index) => known.get(storedIdentity(key)) ?? { key, homes: orders[index]?.homes ?? [], isAssumed: true },
    );
  }

  private async look(orders: readonly Order[], claims: readonly Claim[]): Promise<Sight> {
    const documents = orders.flatMap((order) => order.documents);
    const homes = claims.flatMap((claim) => claim.homes);
    const [byId, byKey, others = []] = await Promise.all([
      this.ids.lookUp([...documents, ...homes]),
      this.stage.match && this.keys.lookUp(documents),
      this.table.ledger?.claimsOn(homes),
    ]);
    const claimants = new Map<string, Buffer[]>();
    for (const { key, homes: theirs } of others)
      for (const id of theirs.map(identityOf)) claimants.set(id, [...(claimants.get(id) ?? []).slice(0, 1), key]);
    return { byId, byKey: byKey ?? byId, claimants };
  }

  private pair({ documents }: Order, claim: Claim, sight: Sight): Pair[] | Failure {
    const { match } = this.stage;
    const { ledger } = this.table;
    const owned = new Set(ledger ? claim.homes.map(identityOf) : []);
    const [home, otherHome] = claim.homes;
    const isSole = ledger && home && !otherHome && documents.length === 1 && !heirOf(home, claim, sight);
    const pairs: Pair[] = [];
    for (const document of documents) {
      const [found, twin] = sight.byKey.get(document) ?? [];
      if (twin) return lasting('match', `several documents on the destination have its ${match?.paths.join(' and ')}`);
      // Its key has changed.
      const old = found ?? (match && isSole ? sight.byId.get(home)?.[0] : undefined);
      const needsId = match && !old && (!field(document, '_id') || sight.byId.get(document)?.length);
      if (needsId && !ledger && field(document, '_id')) {
        return lasting(
          'match',
          `the destination has its _id on a document with another ${match.paths.join(' or ')}; drop _id in fields, or add a trackingCollection if keys change`,
        );
      }
      const identified = needsId
        ? withId(document, new Value(Type.objectId, Buffer.from(new ObjectId().id)))
        : document;
      pairs.push({ document: identified, old, isOwn: old !== undefined && owned.has(identityOf(old)) });
    }
    return pairs;
  }

  private decide(order: Order, pairs: readonly Pair[], claim: Claim, sight: Sight): Plan | Failure {
    const plan: Plan = { order, claim, writes: [], homes: [], heirs: [], written: [], skipped: 0 };
    for (const pair of pairs) {
      const { old } = pair;
      const outcome = this.outcomeOf(pair);
      if (isFailure(outcome)) return outcome;
      const [document] = outcome;
      if (document || pair.isOwn) plan.homes.push(keyOf(old ?? pair.document));
      if (document) plan.written.push(document);
      else plan.skipped++;
      const isGuarded = this.stage.conflicts !== 'overwrite';
      if (document && !old) plan.writes.push({ kind: 'insert', document });
      if (document && old && !document.equals(old)) plan.writes.push({ kind: 'replace', document, old, isGuarded });
    }
    const kept = new Set(claim.homes.length > 0 ? pairs.map(({ old, document }) => identityOf(old ?? document)) : []);
    for (const home of claim.homes) {
      const [old] = sight.byId.get(home) ?? [];
      if (!old || kept.has(identityOf(old))) continue;
      const heir = heirOf(home, claim, sight);
      if (heir) plan.heirs.push(heir);
      else plan.writes.push({ kind: 'delete', old });
    }
    return plan;
  }

  /** No document if the destination's own stays. */
  private outcomeOf({ document, old, isOwn, resolved = [] }: Pair): Shaped {
    const { conflicts } = this.stage;
    if (!old) return [document];
    if (conflicts === 'skip' && !isOwn) return [];
    const outcome = conflicts === 'custom' ? resolved : [expectedOver(old, document, conflicts)];
    return isFailure(outcome) ? outcome : outcome.map((one) => underIdOf(old, one));
  }
}

/** For a table that overwrites by itself. */
function unseen(order: Order): Plan {
  const { documents, homes } = order;
  const kept = new Set(homes.length > 0 ? documents.map(identityOf) : []);
  const writes: Write[] = documents.map((document) => ({ kind: 'insert', document }));
  for (const old of homes) if (!kept.has(identityOf(old))) writes.push({ kind: 'delete', old });
  return { order, claim: order, writes, homes: [...documents], heirs: [], written: [...documents], skipped: 0 };
}

export const expectedOver = (old: Buffer, document: Buffer, conflicts: Stage['conflicts']) =>
  conflicts === 'shallow' || conflicts === 'deep' ? merge(old, document, conflicts === 'deep') : document;

/** An `_id` cannot change. */
export const underIdOf = (old: Buffer, document: Buffer) =>
  startsWithId(document) && identityOf(document) === identityOf(old) ? document : withId(document, idOf(old));

const heirOf = (home: Buffer, { key }: Claim, { claimants }: Sight) =>
  claimants.get(identityOf(home))?.find((other) => storedIdentity(other) !== storedIdentity(key));

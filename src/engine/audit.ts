/** Looks, now and then and before any end, for what a source's log leaves out: collections with a new id, and accounts. */
import { syncAccounts } from './accounts.js';
import type { Reference } from './changes.js';
import { discover } from './collections.js';
import type { Context } from './context.js';
import { later, type Position } from './position.js';

const INTERVAL_MS = 10_000;
/** With thousands of collections, it looks less often. */
const MAX_SHARE = 0.02;

export class Audit {
  private wanted: Position = 0n;
  private covered: Position = 0n;
  private dueAt = 0;
  /** A listing from between two positions. The tail has to pass it before anything in it counts as left out. */
  private listing: { from: Position; to: Position; collections: Reference[] } | undefined;
  /** The accounts as they were last written. */
  private accounts: Buffer | undefined;

  constructor(private readonly context: Context) {}

  /** Whether all that was left out up to that position has been made up for. If not, that is done soon. */
  covers(position: Position): boolean {
    this.wanted = later(this.wanted, position);
    return !this.context.source.hasGaps || this.covered >= position;
  }

  /** Call between batches. */
  async tend(): Promise<void> {
    const { source, consistency, bookmark, options } = this.context;
    if (!source.hasGaps) return;
    if (!this.listing && (this.wanted > this.covered || performance.now() >= this.dueAt)) await this.list();
    const { listing } = this;
    if (!listing || consistency.applied < listing.to || !consistency.isComplete) return;
    const unknown = listing.collections.filter((one) => this.isUnknown(one));
    // The tail may have dropped or renamed them since.
    const present = new Set(unknown.length > 0 ? (await source.collections()).map(nameAndId) : []);
    for (const one of unknown) if (present.has(nameAndId(one))) await discover(this.context, one);
    if (options.users) this.accounts = await syncAccounts(this.context, this.accounts);
    if (consistency.isCopying) await bookmark.save();
    this.covered = listing.from;
    this.listing = undefined;
  }

  private async list(): Promise<void> {
    const { source } = this.context;
    const startedAt = performance.now();
    const from = await source.now();
    const collections = (await source.collections()).filter((one) => this.isUnknown(one));
    this.listing = { from, to: collections.length > 0 ? await source.now() : 0n, collections };
    this.dueAt = startedAt + Math.max(INTERVAL_MS, (performance.now() - startedAt) / MAX_SHARE);
  }

  /** A tail without a copy takes a collection only when it meets a change of it. */
  private isUnknown({ id, namespace }: Reference): boolean {
    const { bookmark, mapping } = this.context;
    return !bookmark.state.tailOnly && mapping.has(namespace) && !bookmark.state.collections.has(id);
  }
}

const nameAndId = ({ id, namespace }: Reference) => `${id} ${namespace}`;

/** Looks, now and then and before any end, for what a source's log leaves out: collections with a new id, dropped views, accounts. */
import { syncAccounts } from './accounts.js';
import type { Reference } from './changes.js';
import { discover } from './collections.js';
import type { Context } from './context.js';
import { later, type Position } from './position.js';
import { dropView } from './views.js';

const INTERVAL_MS = 10_000;
/** With thousands of collections, it looks less often. */
const MAX_SHARE = 0.02;

interface Differences {
  /** Those that only the source has. */
  readonly collections: readonly Reference[];
  /** Those that only the bookmark has. */
  readonly views: readonly string[];
}

export class Audit {
  private wanted: Position = 0n;
  private covered: Position = 0n;
  private dueAt = 0;
  /** A listing from between two positions. The tail has to pass it before anything in it counts as left out. */
  private listing: (Differences & { from: Position; to: Position }) | undefined;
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
    const { source, consistency, options } = this.context;
    if (!source.hasGaps) return;
    if (!this.listing && (this.wanted > this.covered || performance.now() >= this.dueAt)) await this.list();
    const { listing } = this;
    if (!listing || consistency.applied < listing.to || !consistency.isComplete) return;
    if (listing.to > 0n) await this.makeUp(listing);
    if (options.users) this.accounts = await syncAccounts(this.context, this.accounts);
    this.covered = listing.from;
    this.listing = undefined;
  }

  /** The tail may have dealt with some of it since it was listed. */
  private async makeUp({ collections, views }: Differences): Promise<void> {
    const { context } = this;
    for (const view of views) if (!(await context.source.describeView(view))) await dropView(context, view);
    const unknown = collections.filter((one) => this.isUnknown(one));
    const present = new Set(unknown.length > 0 ? (await context.source.inventory()).collections.map(nameAndId) : []);
    for (const one of unknown) if (present.has(nameAndId(one))) await discover(context, one);
    await context.bookmark.save();
  }

  private async list(): Promise<void> {
    const { source, bookmark } = this.context;
    const startedAt = performance.now();
    const from = await source.now();
    const inventory = await source.inventory();
    const collections = inventory.collections.filter((one) => this.isUnknown(one));
    const views = [...bookmark.state.views.keys()].filter((view) => !inventory.views.has(view));
    this.listing = { from, to: collections.length + views.length > 0 ? await source.now() : 0n, collections, views };
    this.dueAt = startedAt + Math.max(INTERVAL_MS, (performance.now() - startedAt) / MAX_SHARE);
  }

  /** A tail without a copy takes a collection only when it meets a change of it. */
  private isUnknown({ id, namespace }: Reference): boolean {
    const { bookmark, mapping } = this.context;
    return !bookmark.state.tailOnly && mapping.has(namespace) && !bookmark.state.collections.has(id);
  }
}

const nameAndId = ({ id, namespace }: Reference) => `${id} ${namespace}`;

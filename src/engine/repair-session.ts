/** Repairs while no mirror runs: the engine's own sink and copy, without the tail. */
import { Bookmark, type BookmarkStore } from '../bookmark/bookmark.js';
import { parseState } from '../bookmark/format.js';
import type { Repair } from '../bookmark/repair-request.js';
import { ExitCode, MirrorError } from '../common/errors.js';
import type { Context, Setup } from './context.js';
import { copy } from './copy.js';
import { freshState } from './draft.js';
import { Mapping } from './mapping.js';
import { contextOf } from './open-context.js';
import { applyRepair } from './repairs.js';
import { holdPlan } from './segment-plan.js';

/** Nothing resumes a repair that has no bookmark: running it again finds what is left. */
const NOWHERE: BookmarkStore = {
  name: 'none',
  read: async () => undefined,
  write: async () => {},
  confirm: async () => {},
  close: async () => {},
  inbox: { post: async () => '', first: async () => undefined, has: async () => false, remove: async () => {} },
};

export class RepairSession {
  private constructor(
    private readonly context: Context,
    private readonly hasBookmark: boolean,
  ) {}

  /** With the stopped mirror's store, its bookmark learns that the destination is newer than its position. */
  static async open(setup: Setup, store = NOWHERE): Promise<RepairSession> {
    const [text, now] = await Promise.all([store.read(), setup.source.now()]);
    // A verification's sample says nothing of what the destination should hold.
    const state =
      text === undefined ? { ...freshState(setup, now, now), percent: undefined } : parseState(text, store.name);
    await holdPlan(setup, store, state);
    const context = await contextOf(setup, new Bookmark(store, state), new Mapping(setup, state), now);
    return new RepairSession(context, text !== undefined);
  }

  /** Can be repeated after a failure. Leaves the destination as a mirror's clean end does. */
  async apply(repairs: readonly Repair[], signal: AbortSignal): Promise<void> {
    const { context } = this;
    const { source, sink, consistency, bookmark } = context;
    const { collections } = bookmark.state;
    if (!this.hasBookmark) await this.meet(repairs);
    consistency.rewind();
    consistency.isCopying = [...collections.values()].some(({ options }) => options);
    await sink.begin(await source.now());
    try {
      for (const repair of repairs) if (!signal.aborted) await applyRepair(context, repair, await source.now());
      await copy(context, signal);
      // No tail will make it consistent. A unique index that the data violates fails its build instead.
      consistency.skipTo(consistency.point);
      if (!signal.aborted) await sink.indexes.finish(signal);
    } catch (error) {
      if (!(error instanceof MirrorError) || error.exitCode !== ExitCode.failed) throw error;
      context.log.warn(`a repair failed: ${error.message}`);
    } finally {
      await sink.indexes.abandon();
      await bookmark.save();
    }
  }

  private async meet(repairs: readonly Repair[]): Promise<void> {
    const { source, mapping, bookmark } = this.context;
    for (const repair of repairs) {
      if (!('id' in repair) || bookmark.state.collections.has(repair.id)) continue;
      const spec = await source.describe(repair.id, repair.namespace);
      if (spec) mapping.add([{ ...mapping.collectionOf(spec), options: undefined, pendingIndexes: [] }], []);
    }
  }
}

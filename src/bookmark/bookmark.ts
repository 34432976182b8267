import type { Located } from '../engine/contracts.js';
import type { Position } from '../engine/position.js';
import { formatState, type State } from './format.js';

/** Where a bookmark lives. An open store holds the bookmark's lock. */
export interface BookmarkStore {
  /** For messages; holds no secret. */
  readonly name: string;
  /** The folder for an automatic spool, if the store has a disk. */
  readonly spoolPath?: string;
  /** The collection that the store occupies, which must never be mirrored or dropped. */
  readonly home?: Located & { readonly namespace: string };
  read(): Promise<string | undefined>;
  /** Replaces the text atomically, and resolves once that is durable. */
  write(text: string): Promise<void>;
  /** Throws if the lock may have passed to another run. */
  confirm(): Promise<void>;
  close(): Promise<void>;
}

const SAVE_INTERVAL_MS = 1000;
const MAX_SHARE = 0.02;

/**
 * The state of a run. Any task may save it at any moment, so it has to be fit to resume from at every `await`:
 * record an intention before acting on it, and a result only once it is durable.
 */
export class Bookmark {
  /** The position that a restart would find. */
  savedPosition: Position;
  private dueAt = 0;
  private writing: Promise<unknown> = Promise.resolve();
  private queued: Promise<void> | undefined;

  constructor(
    readonly store: BookmarkStore,
    readonly state: State,
  ) {
    this.savedPosition = state.position;
  }

  /** Resolves once the state as it is now, or a later one, is durable. Concurrent calls share a write. */
  save(): Promise<void> {
    if (!this.queued) {
      this.queued = this.writing.then(() => this.write());
      this.writing = this.queued.catch(() => {});
    }
    return this.queued;
  }

  /** For progress that is cheap to repeat. */
  async saveIfDue(): Promise<void> {
    if (performance.now() >= this.dueAt) await this.save();
  }

  private async write(): Promise<void> {
    this.queued = undefined;
    const startedAt = performance.now();
    const { position } = this.state;
    const text = formatState(this.state);
    // With thousands of collections, saving less often keeps its share of the time from growing with their number.
    const interval = (performance.now() - startedAt) / MAX_SHARE;
    this.dueAt = startedAt + Math.min(Math.max(interval, SAVE_INTERVAL_MS), 5 * SAVE_INTERVAL_MS);
    await this.store.write(text);
    this.savedPosition = position;
  }
}

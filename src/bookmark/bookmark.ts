import type { Position } from '../engine/position.js';
import { formatState, type State } from './format.js';

/** Where a bookmark lives. An open store holds the bookmark's lock. */
export interface BookmarkStore {
  /** For messages; holds no secret. */
  readonly name: string;
  /** The folder for an automatic spool, if the store has a disk. */
  readonly spoolPath?: string;
  /** A namespace that the store occupies, and that must never be mirrored or dropped. */
  readonly namespace?: string;
  read(): Promise<string | undefined>;
  /** Replaces the text atomically, and resolves once that is durable. */
  write(text: string): Promise<void>;
  /** Throws if the lock may have passed to another run. */
  confirm(): Promise<void>;
  close(): Promise<void>;
}

const SAVE_INTERVAL_MS = 1000;

/**
 * The state of a run. Any task may save it at any moment, so it has to be fit to resume from at every `await`:
 * record an intention before acting on it, and a result only once it is durable.
 */
export class Bookmark {
  /** The position that a restart would find. */
  savedPosition: Position;
  private savedAt = Number.NEGATIVE_INFINITY;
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
    if (performance.now() - this.savedAt >= SAVE_INTERVAL_MS) await this.save();
  }

  private async write(): Promise<void> {
    this.queued = undefined;
    this.savedAt = performance.now();
    const { position } = this.state;
    await this.store.write(formatState(this.state));
    this.savedPosition = position;
  }
}

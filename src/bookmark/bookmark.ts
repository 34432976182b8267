import type { Located } from '../engine/contracts.js';
import type { Position } from '../engine/position.js';
import { formatState, type State } from './format.js';

/** Requests for the run that holds the bookmark. */
export interface Inbox {
  /** Resolves to the request's id. */
  post(text: string): Promise<string>;
  first(): Promise<{ id: string; text: string } | undefined>;
  has(id: string): Promise<boolean>;
  remove(id: string): Promise<void>;
}

/** Where a bookmark lives. */
export interface BookmarkView {
  /** For messages; holds no secret. */
  readonly name: string;
  /** The folder for an automatic spool, if the store has a disk. */
  readonly spoolPath?: string;
  /** The collection that the store occupies, which must never be mirrored or dropped. */
  readonly home?: Located & { readonly namespace: string; readonly bypassesBlocks: boolean };
  readonly inbox: Inbox;
  read(): Promise<string | undefined>;
  close(): Promise<void>;
}

/** As much of it as planning needs. */
export type SavedBookmark = Pick<BookmarkView, 'name' | 'spoolPath' | 'read'>;

/** A bookmark as seen by a process that does not hold it. */
export interface BookmarkPlace extends BookmarkView {
  isHeld(): Promise<boolean>;
  /** Throws unless a run could keep a bookmark here. Writes nothing. */
  checkUsable(): Promise<void>;
}

/** An open store holds the bookmark's lock. */
export interface BookmarkStore extends BookmarkView {
  /** Replaces the text atomically, and resolves once that is durable. */
  write(text: string): Promise<void>;
  /** Throws if the lock may have passed to another run. */
  confirm(): Promise<void>;
}

const SAVE_INTERVAL_MS = 1000;
const MAX_SHARE = 0.02;

/**
 * The state of a run. Any task may save it at any moment, so it has to be fit to resume from at every `await`:
 * record an intention before acting on it, and a result only once it is durable.
 */
export class Bookmark {
  /** What a restart would find. */
  savedPosition: Position;
  savedHorizon: Position;
  private failure: { error: unknown } | undefined;
  private dueAt = 0;
  private writing: Promise<unknown> = Promise.resolve();
  private queued: Promise<void> | undefined;

  constructor(
    readonly store: BookmarkStore,
    readonly state: State,
  ) {
    this.savedPosition = state.position;
    this.savedHorizon = state.horizon;
  }

  /** Resolves once the state as it is now, or a later one, is durable. Concurrent calls share a write. */
  save(): Promise<void> {
    if (!this.queued) {
      this.queued = this.writing.then(() => this.write());
      this.writing = this.queued.catch(() => {});
    }
    return this.queued;
  }

  /** For what nothing has to wait for. Throws if the last such save failed. */
  saveSoon(): void {
    const { failure } = this;
    this.failure = undefined;
    if (failure) throw failure.error;
    this.save().catch((error: unknown) => {
      this.failure = { error };
    });
  }

  /** For progress that is cheap to repeat. */
  saveIfDue(): void {
    if (this.failure || performance.now() >= this.dueAt) this.saveSoon();
  }

  private async write(): Promise<void> {
    this.queued = undefined;
    const startedAt = performance.now();
    const { position, horizon } = this.state;
    const text = formatState(this.state);
    // With thousands of collections, saving less often keeps its share of the time from growing with their number.
    const interval = (performance.now() - startedAt) / MAX_SHARE;
    this.dueAt = startedAt + Math.min(Math.max(interval, SAVE_INTERVAL_MS), 5 * SAVE_INTERVAL_MS);
    await this.store.write(text);
    this.savedPosition = position;
    this.savedHorizon = horizon;
  }
}

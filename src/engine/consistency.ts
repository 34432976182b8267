/**
 * Tracks how far the destination may be ahead of the position. The copy, a replay after an interruption and a second
 * reading of a document each put it ahead; applying the log past all of them makes it a state that the source had.
 */
import type { Bookmark } from '../bookmark/bookmark.js';
import type { Collection } from '../bookmark/format.js';
import { identityOf } from '../bson/key.js';
import type { ChangeBatch, DocumentChange } from './changes.js';
import type { RunOptions } from './context.js';
import type { ConsistencyView, Reading } from './contracts.js';
import { earlier, later, type Position, positionAt, secondsOf } from './position.js';

/** The horizon is saved this far ahead of what is sent, and renewed halfway there, so that no batch waits for a save. */
const HORIZON_SECONDS = 2;
/** In a backlog, one batch spans many seconds. */
const BACKLOG = { changes: 1000, batchesAhead: 6 };
const MAX_REREADS = 100_000;

export class Consistency implements ConsistencyView {
  /** The end of the last complete batch that the sink accepted. The bookmark's position is that of the last durable one. */
  applied: Position;
  isComplete = true;
  /** Whether some collection still has to be copied. */
  isCopying = false;
  private isDurable = true;
  private reach: Position;
  private sent: Position;
  private replayUntil: Position;
  private copiedUntil: Position;
  /** When each document that was read again was read. Without it, a busy document would be read again for ever. */
  private readonly rereads = new Map<string, Omit<Reading, 'documents'>>();
  private rereadUntil: Position = 0n;
  /** Any document may have been read again as late as this. */
  private forgottenUntil: Position;

  constructor(
    private readonly bookmark: Bookmark,
    private readonly options: RunOptions,
    now: Position,
  ) {
    const { position, horizon, consistentAt, tailOnly, collections } = bookmark.state;
    this.applied = position;
    this.reach = position;
    this.sent = earlier(horizon, now);
    this.replayUntil = this.sent;
    this.forgottenUntil = consistentAt;
    const copyEnds = [...collections.values()].map(({ copiedAt }) => copiedAt ?? 0n);
    this.copiedUntil = copyEnds.reduce(later, tailOnly ? consistentAt : 0n);
  }

  /** The position from which the destination is consistent. */
  get point(): Position {
    return later(this.bookmark.state.consistentAt, this.replayUntil);
  }

  get isReplaying(): boolean {
    return this.reach < this.replayUntil;
  }

  get isUncertain(): boolean {
    return this.reach < this.point;
  }

  get isConsistent(): boolean {
    return this.isComplete && !this.isUncertain && !this.isCopying;
  }

  get isPastCopy(): boolean {
    return this.applied >= this.copiedUntil;
  }

  /** Whether all that was ever sent is behind the bookmark, and that is consistent. */
  get isAtRest(): boolean {
    return this.isConsistent && this.sent <= this.applied && this.isDurable;
  }

  uncertainUntil({ copiedAt = 0n }: Collection): Position {
    return later(later(copiedAt, this.replayUntil), this.forgottenUntil);
  }

  mayHold(collection: Collection, change: DocumentChange): boolean {
    const reread = this.rereadOf(collection, change);
    return change.position <= (reread?.to ?? 0n) || change.position <= this.uncertainUntil(collection);
  }

  /** Goes back to the bookmark, for a new attempt. */
  rewind(): void {
    this.applied = this.bookmark.state.position;
    this.reach = this.applied;
    this.isComplete = true;
    this.isDurable = true;
    this.replayUntil = this.sent;
    this.forget();
  }

  copied(collection: Collection, now: Position): void {
    collection.copiedAt = now;
    this.postpone(now);
    this.copiedUntil = later(this.copiedUntil, now);
  }

  /** Something as new as that position is about to be written. */
  postpone(position: Position): void {
    const { state } = this.bookmark;
    state.consistentAt = later(state.consistentAt, position);
  }

  /** Call before sending a batch: a restart has to know that it may have been sent. */
  async announce({ reach, complete, documents }: ChangeBatch, hasWrites: boolean): Promise<void> {
    const { bookmark, options } = this;
    this.reach = reach;
    this.isComplete = complete;
    if (!hasWrites) return;
    this.sent = later(this.sent, reach);
    const span = documents.length < BACKLOG.changes ? 0 : secondsOf(reach) - secondsOf(documents[0]?.position ?? reach);
    const lead = Math.max(HORIZON_SECONDS, span * BACKLOG.batchesAhead);
    const ahead = (seconds: number) => {
      // --consistent replays all up to the horizon in one transaction, so it keeps that short.
      const position = options.consistent ? reach : positionAt(secondsOf(reach) + Math.ceil(seconds));
      return earlier(position, options.stopAt ?? position);
    };
    const isRenewed = bookmark.state.horizon < ahead(lead / 2);
    if (isRenewed) bookmark.state.horizon = ahead(lead);
    if (reach > bookmark.savedHorizon) return bookmark.save();
    if (isRenewed) bookmark.saveSoon();
    await bookmark.store.confirm();
  }

  /** Call once the sink has accepted the announced batch. */
  accept(isDurable: boolean): void {
    const { state } = this.bookmark;
    this.isDurable = isDurable;
    if (!this.isComplete) return;
    this.applied = this.reach;
    if (!isDurable) return;
    state.position = this.reach;
    if (this.rereadUntil <= this.reach) this.rereads.clear();
    if (this.copiedUntil === 0n || this.reach < this.copiedUntil) return;
    for (const collection of state.collections.values()) collection.copiedAt = undefined;
    this.copiedUntil = 0n;
  }

  /** Nothing happened between the last batch and that position. The bookmark stays on a position that the log has. */
  skipTo(position: Position): void {
    this.applied = later(this.applied, position);
    this.reach = this.applied;
  }

  /** At an orderly end nothing more will be sent, so a restart need not replay up to the saved horizon. */
  settleHorizon(): void {
    this.bookmark.state.horizon = later(this.sent, this.bookmark.state.position);
  }

  /** Whether the change can be left out, because the document was read again after it. */
  isSuperseded(collection: Collection, change: DocumentChange): boolean {
    const reread = this.rereadOf(collection, change);
    if (!reread) return false;
    if (change.kind === 'update') return change.position <= reread.from;
    // A whole document or a delete puts the document back in step with the log.
    this.rereads.delete(collection.id + change.identity);
    return false;
  }

  /** The position as of which to read documents again. */
  get present(): Position {
    return this.reach;
  }

  /** Call before writing documents that were read again. */
  async admit(collection: Collection, { documents, from, to }: Reading): Promise<void> {
    if (documents.length === 0 || (to <= this.reach && this.isComplete)) return;
    this.rereadUntil = later(this.rereadUntil, to);
    if (this.rereads.size + documents.length > MAX_REREADS) this.forget();
    for (const document of documents) this.rereads.set(collection.id + identityOf(document), { from, to });
    this.postpone(to);
    await this.bookmark.save();
  }

  private rereadOf(collection: Collection, change: DocumentChange) {
    return this.rereads.size > 0 ? this.rereads.get(collection.id + change.identity) : undefined;
  }

  private forget(): void {
    this.forgottenUntil = later(this.forgottenUntil, this.rereadUntil);
    this.rereads.clear();
  }
}

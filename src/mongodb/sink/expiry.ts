/**
 * The destination must not expire, by its own clock, what the source still holds. So expiry times are disarmed while
 * mirror runs, the source's deletes are mirrored like any others, and a clean end arms them.
 */
import pLimit from 'p-limit';
import type { Collection } from '../../bookmark/format.js';
import { settle } from '../../engine/concurrency.js';
import { type Position, positionAt, secondsOf } from '../../engine/position.js';
import { Code, ignoring } from '../errors.js';
import { NEVER } from './index-spec.js';
import type { Target } from './target.js';

/** Covers clocks that differ, and a source that is behind with its own expiry. */
const MARGIN_SECONDS = 600;

export class Expiry {
  constructor(private readonly target: Target) {}

  /** Notes the source's time for an index, or without one for the collection. `undefined` is no expiry. */
  record(collection: Collection, index: string | undefined, seconds: number | undefined): void {
    collection.expiry = collection.expiry.filter((entry) => entry.index !== index);
    if (seconds !== undefined) collection.expiry.push({ index, seconds });
  }

  secondsOf(collection: Collection, index: string | undefined): number | undefined {
    return collection.expiry.find((entry) => entry.index === index)?.seconds;
  }

  /** Call before recording a change. While armed, the destination may have deleted what the source now keeps. */
  async checkRelaxed(collection: Collection, index: string | undefined, seconds: number | undefined, at: Position) {
    const { host } = this.target;
    const old = this.secondsOf(collection, index);
    const wasArmed = at <= (host.bookmark.state.armedUntil ?? 0n) || !this.target.canModify(collection.destination);
    if (old === undefined || !wasArmed || (seconds !== undefined && seconds <= old)) return;
    await host.recopy(collection, 'the source relaxed an expiry time that had been in force on the destination');
  }

  async arm(): Promise<void> {
    const { bookmark } = this.target.host;
    if (this.expiring().length === 0) return;
    bookmark.state.armed = true;
    await bookmark.save();
    await this.inEach((collection) => this.set(collection, true));
  }

  /** `takeDown` is for the indexes of a user who may not run `collMod`. */
  async disarmAll(now: Position, takeDown: (collection: Collection) => Promise<void>): Promise<void> {
    const { state } = this.target.host.bookmark;
    if (!state.armed) return;
    await this.inEach((collection) =>
      this.target.canModify(collection.destination) ? this.set(collection, false) : takeDown(collection),
    );
    state.armedUntil = positionAt(Math.max(secondsOf(now), Math.floor(Date.now() / 1000)) + MARGIN_SECONDS);
    state.armed = false;
  }

  async set(collection: Collection, isArmed: boolean): Promise<void> {
    if (!this.target.canModify(collection.destination)) return;
    for (const { index, seconds } of collection.expiry) {
      const change =
        index === undefined
          ? { expireAfterSeconds: isArmed ? seconds : 'off' }
          : { index: { name: index, expireAfterSeconds: isArmed ? seconds : NEVER } };
      const changed = this.target.changeCollection('collMod', collection.destination, change);
      await changed.catch(ignoring(Code.IndexNotFound, Code.NamespaceNotFound));
    }
  }

  private expiring(): Collection[] {
    const collections = [...this.target.host.bookmark.state.collections.values()];
    return collections.filter(({ expiry, destinationId }) => expiry.length > 0 && destinationId !== undefined);
  }

  private async inEach(action: (collection: Collection) => Promise<void>): Promise<void> {
    const limit = pLimit(this.target.options.limits.parallel);
    await settle(this.expiring().map((collection) => limit(action, collection)));
  }
}

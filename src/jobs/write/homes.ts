/**
 * Without a ledger, a source document's key alone has to tell where it is on the destination: it has its `own` `_id`
 * there, or `_id`s that are `derived` by the transform from that alone. Each document that is written proves it anew.
 */

import { toRelaxedJson } from '../../bson/extended-json.js';
import { identityOf, keyOf } from '../../bson/key.js';
import { type ExitCode, MirrorError } from '../../common/errors.js';
import { isFailure, type Shaped } from '../failure.js';
import type { StageRecord } from '../record.js';
import type { Shaper } from '../transform/shaper.js';

export interface Shape {
  readonly key: Buffer;
  readonly documents: readonly Buffer[];
  /** Whether an earlier state of it may be on the destination. */
  readonly mayBeThere: boolean;
}

const NOWHERE: readonly Buffer[] = [];

export class Homes {
  constructor(
    private readonly shaper: Shaper,
    private readonly record: Pick<StageRecord, 'ids'>,
    private readonly isFollowed: boolean,
    private readonly save: () => Promise<void>,
  ) {}

  /** Whether a key alone tells where its document is. */
  get canTell(): boolean {
    return this.record.ids !== 'unknown';
  }

  /** Whether each document is known to keep its `_id`. */
  get keepsIds(): boolean {
    return this.shaper.isIdle || this.record.ids === 'own';
  }

  /** Where each was written before the job got its ledger, which knows only what has been written since. */
  async beforeLedger(shapes: readonly Shape[]): Promise<Shaped[] | undefined> {
    const { record, shaper } = this;
    if (record.ids === 'own') return shapes.map(({ key }) => [shaper.shownKey(key)]);
    if (record.ids !== 'derived') return undefined;
    const results = await shaper.shape(shapes.map(({ key }) => ({ document: keyOf(key), event: 'delete' })));
    return results.map((result) => (isFailure(result) ? (result.isPostponed ? result : NOWHERE) : result.map(keyOf)));
  }

  /** For each, the `{_id}`s that it has to leave unless it still has them. Throws if a followed one could not be found again. */
  async of(shapes: readonly Shape[], exitCode: ExitCode): Promise<Shaped[]> {
    const { record, shaper, isFollowed } = this;
    const written = record.ids === 'own' || !record.ids ? shapes.filter(({ documents }) => documents.length > 0) : [];
    const moved = shaper.isIdle ? undefined : written.find((shape) => !this.isAtHome(shape));
    if (moved && isFollowed && record.ids) throw this.untraceable(moved, 'other documents keep theirs', exitCode);
    const ids = moved ? (isFollowed ? 'derived' : 'unknown') : written.length > 0 ? 'own' : record.ids;
    const homes = ids === 'derived' ? await this.derive(shapes, exitCode) : undefined;
    if (ids !== record.ids) {
      record.ids = ids;
      await this.save();
    }
    const isLeaving = ({ mayBeThere, documents }: Shape) => mayBeThere && documents.length === 0 && ids !== 'unknown';
    return homes ?? shapes.map((shape) => (isLeaving(shape) ? [shaper.shownKey(shape.key)] : NOWHERE));
  }

  private isAtHome({ key, documents }: Shape): boolean {
    return documents.length === 1 && identityOf(documents[0] as Buffer) === identityOf(this.shaper.maskedKey(key));
  }

  private async derive(shapes: readonly Shape[], exitCode: ExitCode): Promise<Shaped[]> {
    const results = await this.shaper.shape(shapes.map(({ key }) => ({ document: keyOf(key), event: 'delete' })));
    const taken = new Set<string>();
    return shapes.map((shape, index) => {
      const result = results[index] as Shaped;
      const isIdle = shape.documents.length === 0 && !shape.mayBeThere;
      if (isIdle || (isFailure(result) && (this.record.ids || result.isPostponed))) return isIdle ? NOWHERE : result;
      const derived = new Set(isFailure(result) ? [] : result.map(identityOf));
      if (shape.documents.some((document) => !derived.has(identityOf(document))))
        throw this.untraceable(shape, 'the transform does not give the same from the _id alone', exitCode);
      if (shape.documents.some((document) => taken.size === taken.add(identityOf(document)).size))
        throw this.untraceable(shape, 'another document gets the same', exitCode);
      return shape.mayBeThere && !isFailure(result) ? result.map(keyOf) : NOWHERE;
    });
  }

  private untraceable({ key, documents }: Shape, reason: string, exitCode: ExitCode): MirrorError {
    const change = documents.length > 1 ? 'becomes several documents' : 'gets another _id';
    return new MirrorError(
      `${toRelaxedJson(this.shaper.shownKey(key), 200)} ${change}, and ${reason}. The source tells of a delete only by its _id, so a realtime job could not find that document again.`,
      "Add trackingCollection: NAME, a collection in which the job records where each document went. Or, if the new _id follows from the old, have the transform give it also when context.event is 'delete' and the document is only {_id}.",
      exitCode,
    );
  }
}

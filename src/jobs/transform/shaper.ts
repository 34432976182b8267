/** All that a stage does to a document before it is written: its `fields`, and then its module. */
import { keyOf } from '../../bson/key.js';
import { Elements, field, type Value } from '../../bson/reader.js';
import { startsWithId } from '../../bson/sequence.js';
import { build, toValue } from '../../bson/writer.js';
import type { Context } from '../../transform.js';
import { type Failure, isFailure, lasting, type Shaped } from '../failure.js';
import { isWithin } from '../file/field-keys.js';
import type { Times } from '../file/values.js';
import type { Stage } from '../job.js';
import { FieldEdits } from './fields.js';
import { seal, unseal } from './mask.js';
import { PathError } from './paths.js';
import type { Call, Pool } from './pool.js';

export interface Subject {
  /** For a delete, any document with its `_id`. */
  readonly document: Buffer;
  readonly event: Context['event'];
}

/** The document with that `_id` as its first field, where the server puts it. */
export function withId(document: Buffer, id: Value): Buffer {
  const head = build({ _id: id }).subarray(0, -1);
  const elements = new Elements(document);
  let [from, to] = [4, 4];
  while (to === 4 && elements.next()) if (elements.is('_id')) [from, to] = [elements.nameStart - 1, elements.valueEnd];
  const whole = Buffer.concat([head, document.subarray(4, from), document.subarray(to)]);
  whole.writeInt32LE(whole.length, 0);
  return whole;
}

export class Shaper {
  readonly edits: FieldEdits | undefined;
  private readonly masksId: boolean;

  constructor(
    private readonly stage: Stage,
    private readonly pool: Pool | undefined,
    times: Times,
  ) {
    this.edits = stage.fields && new FieldEdits(stage.fields, times);
    this.masksId = stage.fields?.mask.some((path) => isWithin(path, '_id')) ?? false;
  }

  /** Documents then pass as they are. */
  get isIdle(): boolean {
    return !this.edits && !this.pool;
  }

  /** `fields` come first, so that no code of the user's can print what they hide. */
  async shape(subjects: readonly Subject[]): Promise<Shaped[]> {
    const results = subjects.map(({ document }) => this.edit(document));
    const calls: Call[] = [];
    for (const [index, result] of this.pool ? results.entries() : [])
      if (!isFailure(result)) calls.push({ kind: (subjects[index] as Subject).event, documents: result });
    const replies = (await this.pool?.run(calls))?.values();
    return results.map((edited, index) => {
      const result: Shaped = isFailure(edited) ? edited : (replies?.next().value ?? edited);
      if (isFailure(result) || result.every((one) => startsWithId(one))) return result;
      return this.identified(result, (subjects[index] as Subject).document);
    });
  }

  /** As for a copy, with one attempt for each. */
  async shapeEach(documents: readonly Buffer[]): Promise<Shaped[]> {
    const results = await this.shape(documents.map((document) => ({ document, event: 'copy' })));
    const isPostponed = (result: Shaped) => isFailure(result) && result.isPostponed;
    if (!results.some(isPostponed)) return results;
    const later = (
      await this.shapeEach(documents.filter((_, index) => isPostponed(results[index] as Shaped)))
    ).values();
    return results.map((result) => (isPostponed(result) ? (later.next().value as Shaped) : result));
  }

  /** For each, `{shard: what the module's function gave}`. */
  async route(documents: readonly Buffer[]): Promise<Shaped[]> {
    const results = documents.map((document) => this.edit(document));
    const replies = (
      await this.pool?.run(
        results.flatMap((one): Call[] => (isFailure(one) ? [] : [{ kind: 'route', documents: one }])),
      )
    )?.values();
    return results.map((edited) => (isFailure(edited) ? edited : (replies?.next().value ?? [])));
  }

  async resolve(pairs: readonly (readonly [source: Buffer, destination: Buffer])[]): Promise<Shaped[]> {
    return (await this.pool?.run(pairs.map((documents) => ({ kind: 'conflict', documents })))) ?? [];
  }

  /** A source document's `{_id}` as it may be shown, which is also what it becomes unless it is replaced. */
  shownKey(document: Buffer): Buffer {
    return keyOf(this.maskedKey(document));
  }

  /** Any document with that `_id`. */
  maskedKey(document: Buffer): Buffer {
    return this.masksId && this.edits ? this.edits.masked(keyOf(document)) : document;
  }

  /** Its `{_id}` as it may be stored, and found again. */
  storedKey(document: Buffer): Buffer {
    const key = keyOf(document);
    return this.masksId ? build({ sealed: seal(key, this.stage.fields?.maskKey ?? '') }) : key;
  }

  /** Nothing if it was sealed with another mask key. */
  sourceKey(stored: Buffer): Buffer | undefined {
    const sealed = field(stored, 'sealed')?.bytes;
    return sealed ? unseal(sealed.toString('utf8', 4, sealed.length - 1), this.stage.fields?.maskKey ?? '') : stored;
  }

  private edit(document: Buffer): Shaped {
    try {
      return [this.edits ? this.edits.apply(document) : document];
    } catch (error) {
      if (error instanceof PathError) return lasting('fields', error.message);
      throw error;
    }
  }

  /** Without an `_id` that is the same each time, a repeated write would add a document. */
  private identified(documents: Exclude<Shaped, Failure>, original: Buffer): Buffer[] {
    return documents.map((document, part) => {
      const own = field(document, '_id');
      if (own || this.stage.match) return own ? withId(document, own) : document;
      const id = field(this.shownKey(original), '_id') as Value;
      return withId(document, documents.length === 1 && !documents.isList ? id : toValue({ of: id, part }));
    });
  }
}

/** Pairs documents with the destination's, by `_id` or by other fields. */
import { identityOf } from '../../bson/key.js';
import { asString, field, Type, Value } from '../../bson/reader.js';
import { build, type Writable } from '../../bson/writer.js';
import type { Table } from '../contracts.js';
import type { Match } from '../job.js';
import { stepsOf } from '../transform/paths.js';

export const BY_ID: Match = { paths: ['_id'], ignoresCase: false };

const DOLLAR = '$'.charCodeAt(0);

export function valueAt(document: Buffer, steps: readonly string[]): Value | undefined {
  let value: Value | undefined = new Value(Type.document, document);
  for (const step of steps) value = value?.type === Type.document ? field(value.bytes, step) : undefined;
  return value;
}

/** A query would match many documents with such a value, or take it for an operator. */
function problemOf(value: Value | undefined, mayBeNull: boolean): string | undefined {
  if (!value || value.type === Type.undefined) return 'is missing';
  if (value.type === Type.null && !mayBeNull) return 'is null';
  if (value.type === Type.array) return 'is an array';
  if (value.type === Type.regex) return 'is a regular expression';
  const isOperator = value.type === Type.document && value.bytes[5] === DOLLAR && !field(value.bytes, '$id');
  return isOperator ? 'starts with a $ name' : undefined;
}

export class Keys {
  private readonly steps: readonly string[][];

  constructor(
    private readonly table: Table,
    private readonly match: Match,
  ) {
    this.steps = match.paths.map(stepsOf);
  }

  /** Why it cannot be matched, if it cannot. */
  problemOf(document: Buffer): string | undefined {
    for (const [index, path] of this.match.paths.entries()) {
      const problem = problemOf(valueAt(document, this.steps[index] ?? []), path === '_id');
      if (problem) return `its ${path}, by which documents are matched, ${problem}`;
    }
    return undefined;
  }

  /** The same text for those that the destination holds to have one key. Texts of two calls cannot be compared. */
  identities(documents: readonly Buffer[]): string[] {
    const collator = this.table.collatorOf(this.match);
    if (!collator && this.match === BY_ID) return documents.map(identityOf);
    const keys = documents.map((document) => this.valuesOf(document));
    const texts = collator ? [...new Set(keys.flatMap((key) => key.flatMap((one) => asString(one) ?? [])))] : [];
    const firstAlike = new Map<string | undefined, string>();
    for (const [index, text] of texts.sort(collator?.compare).entries()) {
      const before = texts[index - 1];
      const isAlike = before !== undefined && collator?.compare(before, text) === 0;
      firstAlike.set(text, (isAlike ? firstAlike.get(before) : undefined) ?? text);
    }
    const canonical = (one: Value): Writable => firstAlike.get(asString(one)) ?? one;
    return keys.map((key) => identityOf(build({ _id: key.map(canonical) })));
  }

  /** What the destination has under the key of each. */
  async lookUp(documents: readonly Buffer[]): Promise<Map<Buffer, Buffer[]>> {
    const wanted = documents.filter((document) => !this.problemOf(document));
    if (this.table.rows) {
      const rows = wanted.length === 0 ? [] : await this.table.rows.find(wanted);
      return new Map(
        wanted.map((document, index) => [document, rows.slice(index, index + 1).filter((row) => row !== undefined)]),
      );
    }
    const keys = wanted.map((document) => this.valuesOf(document));
    const stored = wanted.length === 0 ? [] : await this.table.find(this.match, keys);
    // One document can answer to several commands.
    const found = [...new Map(stored.map((one) => [identityOf(one), one])).values()];
    const identities = this.identities([...found, ...wanted]);
    const byKey = new Map<string | undefined, Buffer[]>();
    for (const [index, one] of found.entries())
      byKey.set(identities[index], [...(byKey.get(identities[index]) ?? []).slice(0, 1), one]);
    return new Map(wanted.map((document, index) => [document, byKey.get(identities[found.length + index]) ?? []]));
  }

  private valuesOf(document: Buffer): Value[] {
    return this.steps.map((steps) => valueAt(document, steps) ?? new Value(Type.undefined, Buffer.alloc(0)));
  }
}

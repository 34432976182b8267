/** A column keeps a key's value and not its form, so two `_id`s that a source tells apart could be one row. */
import { idOf } from '../../bson/key.js';
import { asString, fields, Type, type Value } from '../../bson/reader.js';
import type { Log } from '../../engine/contracts.js';
import type { Receiver } from './contracts.js';
import { digitsIn } from './numbers.js';

const TIME = /^\d{4}-\d\d-\d\d/;
const MAX_FORMS = 1000;

const partsOf = (id: Value) => (id.type === Type.document && !digitsIn(id) ? fields(id.bytes) : undefined);

function formOf(value: Value): string {
  if (value.type === Type.int32 || digitsIn(value)) return 'number';
  const text = asString(value);
  if (text !== undefined && TIME.test(text)) return `time ${text.length} ${/[+-]\d\d:\d\d$/.exec(text)}`;
  return JSON.stringify(partsOf(value)?.map(([name, part]) => [name, formOf(part)]) ?? value.type);
}

export class KeyForms {
  /** Each with why it is refused, if it is. */
  private readonly seen = new Map<string, string | undefined>();
  /** Of each form that the table keeps, whether it changes on the way. */
  private readonly kept = new Map<string, boolean>();

  constructor(
    private readonly receiver: Receiver,
    private readonly namespace: string,
    /** In MongoDB `{a: 1, b: 2}` and `{b: 2, a: 1}` are two keys. */
    private readonly isOrdered: boolean,
    private readonly log: Log,
  ) {}

  /** Why that document must not be written, if so. */
  problemOf(document: Buffer): string | undefined {
    const id = idOf(document);
    const form = formOf(id);
    if (this.seen.has(form)) return this.seen.get(form);
    const stored = this.receiver.stored(document);
    if (!Buffer.isBuffer(stored)) return undefined;
    const problem = this.isOrdered ? disorderOf(id, idOf(stored)) : undefined;
    if (this.seen.size < MAX_FORMS) this.seen.set(form, problem);
    if (!problem) this.note(formOf(idOf(stored)), form);
    return problem;
  }

  private note(stored: string, own: string): void {
    const hasChanged = this.kept.get(stored);
    if (this.kept.size < MAX_FORMS) this.kept.set(stored, Boolean(hasChanged) || stored !== own);
    if (hasChanged === undefined || (!hasChanged && stored === own)) return;
    this.log.warn(
      `keys of several types or spellings become one type in ${this.namespace}, where two that differ only so are one row. mirror verify finds those whose content differs.`,
    );
  }
}

function disorderOf(own: Value, stored: Value): string | undefined {
  const [ours = [], theirs = []] = [own, stored].map((id) => partsOf(id)?.map(([name]) => name.toLowerCase()));
  const shared = (names: string[], others: string[]) => names.filter((name) => others.includes(name)).join(', ');
  if (shared(ours, theirs) === shared(theirs, ours)) return undefined;
  return `the fields of its _id are not in the order of the key (${shared(theirs, ours)}), so another document could have its row; reorder them in a transform`;
}

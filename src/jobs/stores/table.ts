/** A connector's receiver as a job's table. It finds documents by their key alone, and can overwrite one unseen. */
import type { Value } from '../../bson/reader.js';
import { build } from '../../bson/writer.js';
import type { Blocker } from '../../engine/contracts.js';
import type { Refusal, Rows, Table, Write } from '../contracts.js';
import { type Place, storedNameOf } from '../job.js';
import type { Receiver, RowWrite } from './contracts.js';
import { idFrom } from './input.js';
import type { KeyForms } from './key-forms.js';

export class ReceiverTable implements Table {
  readonly side: Table['side'];
  readonly hasUniqueIds = true;
  readonly ledger = undefined;
  readonly rows: Rows;

  constructor(
    private readonly receiver: Receiver,
    private readonly place: Place,
    private readonly forms: KeyForms,
  ) {
    const { identity } = receiver;
    this.side = { identity, instance: `${identity.name}`, stall: () => undefined, secondaries: () => [] };
    this.rows = receiver;
  }

  async describe(): Promise<string | undefined> {
    const text = await this.receiver.describe();
    return text === undefined ? undefined : idFrom(text);
  }

  async blockers(mayDrop: boolean): Promise<Blocker[]> {
    const cause = `--drop drops only MongoDB's collections, and the destination is ${this.place.namespace}.`;
    return mayDrop ? [{ cause, remedy: 'Empty it yourself, and leave --drop out.' }] : this.receiver.blockers();
  }

  async open(): Promise<string> {
    await this.receiver.open();
    return (await this.describe()) ?? idFrom(storedNameOf(this.place));
  }

  drop(): Promise<void> {
    return Promise.reject(new Error(`${this.place.namespace} cannot be dropped`));
  }

  async hasIndexFor(): Promise<boolean> {
    return true;
  }

  collatorOf(): undefined {
    return undefined;
  }

  /** These stores have no way to end a write of another process. */
  async begin(): Promise<string[]> {
    return [];
  }

  async find(_: unknown, keys: readonly (readonly Value[])[]): Promise<Buffer[]> {
    return (await this.receiver.find(keys.map(([_id]) => build({ _id })))).filter((found) => found !== undefined);
  }

  async write(groups: readonly (readonly Write[])[]): Promise<Map<number, Refusal>> {
    const rowWrite = (write: Write): RowWrite =>
      write.kind === 'delete' ? { kind: 'delete', document: write.old } : { kind: 'put', document: write.document };
    const refusals = new Map<number, Refusal>();
    const sound = groups.map((writes, index) => {
      const all = writes.map(rowWrite);
      // No row is that of a refused key, so its delete would take another's.
      const own = all.filter(({ document }) => !this.forms.problemOf(document));
      const refused = own.length < all.length && all.find((write) => write.kind === 'put' && !own.includes(write));
      if (refused) refusals.set(index, { message: `${this.forms.problemOf(refused.document)}`, isConflict: false });
      return refused ? [] : own;
    });
    return new Map([...(await this.receiver.write(sound)), ...refusals]);
  }

  keys(): AsyncIterable<readonly Buffer[]> {
    return this.receiver.keys();
  }
}

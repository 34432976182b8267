/** `changeStream.pipeline`: has the server judge each change as the event that a change stream would make of it. */
import type { Collection } from '../bookmark/format.js';
import { identityOf, keyOf } from '../bson/key.js';
import { build, type Fields } from '../bson/writer.js';
import type { DocumentChange } from '../engine/changes.js';
import type { Source } from '../engine/contracts.js';
import { databaseOf, nameOf } from '../namespaces/namespace.js';
import type { Input } from './contracts.js';
import type { Stage } from './job.js';

const KINDS = ['insert', 'replace', 'update', 'delete'] as const;

export class Events {
  private readonly query: Buffer | undefined;
  private kinds: Set<DocumentChange['kind']> | undefined;

  constructor(
    private readonly stage: Stage,
    private readonly input: Input,
    private readonly source: Source,
    now: number,
  ) {
    this.query = stage.events?.query.fill({ now }).bytes;
  }

  async followsDeletes(): Promise<boolean> {
    return (await this.followedKinds()).has('delete');
  }

  async followed(
    collection: Collection,
    changes: readonly DocumentChange[],
  ): Promise<(change: DocumentChange) => boolean> {
    const { query } = this;
    if (!query || !this.stage.events?.needsDocuments) {
      const kinds = await this.followedKinds();
      return ({ kind }) => kinds.has(kind);
    }
    const followed = new Set<DocumentChange>();
    const judge = async (
      some: readonly DocumentChange[],
      documentOf: (change: DocumentChange) => Buffer | undefined,
    ) => {
      const events = some.map((one, id) =>
        this.eventOf(id, one.kind, { documentKey: keyOf(one.key), fullDocument: documentOf(one) }),
      );
      const matching = await this.input.matching(events, query);
      for (const [id, one] of some.entries()) if (matching.has(identityOf(events[id] as Buffer))) followed.add(one);
    };
    const updates = new Map<string, DocumentChange[]>();
    for (const change of changes)
      if (change.kind === 'update' && !updates.get(change.identity)?.push(change))
        updates.set(change.identity, [change]);
    const keys = [...updates.values()].flatMap(([first]) => first?.key ?? []);
    // As with `updateLookup`, an update's document is a later state of it.
    for await (const { documents } of this.source.lookUp(collection, keys, changes.at(-1)?.position ?? 0n)) {
      const found = new Map(documents.map((document) => [identityOf(document), document]));
      await judge(
        [...found.keys()].flatMap((identity) => updates.get(identity)?.at(-1) ?? []),
        ({ identity }) => found.get(identity),
      );
      for (const identity of found.keys()) updates.delete(identity);
    }
    const rest = changes.filter(({ kind, identity }) => kind !== 'update' || updates.has(identity));
    await judge(rest, ({ kind, body }) => (kind === 'insert' || kind === 'replace' ? body : undefined));
    return (change) => followed.has(change);
  }

  private async followedKinds(): Promise<Set<DocumentChange['kind']>> {
    if (this.kinds) return this.kinds;
    const events = KINDS.map((kind, id) => this.eventOf(id, kind, {}));
    const matching = this.query && (await this.input.matching(events, this.query));
    this.kinds = new Set(KINDS.filter((_, id) => matching?.has(identityOf(events[id] as Buffer)) ?? true));
    return this.kinds;
  }

  private eventOf(id: number, operationType: string, rest: Fields): Buffer {
    const { namespace } = this.stage.source;
    return build({ _id: id, operationType, ns: { db: databaseOf(namespace), coll: nameOf(namespace) }, ...rest });
  }
}

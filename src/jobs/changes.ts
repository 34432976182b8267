/** In realtime: works out the state that a batch of changes leaves each document in, for the job to shape and write. */
import { CLUSTER_NAME, type Collection } from '../bookmark/format.js';
import { identityOf, keyOf } from '../bson/key.js';
import { MB } from '../common/units.js';
import type { DocumentChange } from '../engine/changes.js';
import type { Source } from '../engine/contracts.js';
import type { Position } from '../engine/position.js';
import { type Item, type Parts, wanted } from './delivery.js';
import type { Events } from './events.js';
import { BY_ID, Keys } from './write/keys.js';

const CHUNK = { documents: 5000, bytes: 8 * MB };

/** A document's changes up to the last that the job follows. */
interface Story {
  readonly changes: readonly DocumentChange[];
  readonly last: DocumentChange;
  /** Of the next change, which it does not follow. */
  readonly until: Position | undefined;
}

const isNew = ({ changes }: Story) => changes.length === 1 && changes[0]?.kind === 'insert';
const itemOf = (story: Story, document: Buffer) =>
  wanted(document, story.last.kind === 'insert' ? 'insert' : 'update', !isNew(story));
const gone = ({ last }: Story): Item => ({
  document: keyOf(last.key),
  event: 'delete',
  isWanted: false,
  mayBeThere: true,
});

export class Changes {
  constructor(
    private readonly parts: Parts,
    private readonly source: Source,
    private readonly events: Events,
  ) {}

  async *itemsOf(collection: Collection, changes: readonly DocumentChange[]): AsyncGenerator<Item[]> {
    const reach = changes.at(-1)?.position ?? 0n;
    const unknown: Story[] = [];
    let [known, bytes]: [Item[], number] = [[], 0];
    for (const story of storiesOf(changes, await this.events.followed(collection, changes))) {
      // A shard logs a delete for a document that has only moved to another.
      const isGone = story.last.kind === 'delete' && this.source.identity.name !== CLUSTER_NAME;
      const document = isGone ? undefined : this.replay(story.changes, undefined);
      if (!isGone && !document) unknown.push(story);
      else known.push(document ? itemOf(story, document) : gone(story));
      bytes += document?.length ?? 0;
      if (known.length < CHUNK.documents && bytes < CHUNK.bytes) continue;
      yield await this.filtered(known);
      [known, bytes] = [[], 0];
    }
    yield await this.filtered(known);
    for (const [at, stories] of readingsOf(unknown, reach)) yield* this.lookUp(collection, stories, at);
  }

  /** The document after these changes, if they and the one before tell it. */
  private replay(changes: readonly DocumentChange[], before: Buffer | undefined): Buffer | undefined {
    const whole = changes.findLastIndex(({ kind }) => kind !== 'update');
    let document = whole < 0 ? before : changes[whole]?.kind === 'delete' ? undefined : changes[whole]?.body;
    for (const update of changes.slice(whole + 1))
      document = document && !update.isOpaque ? this.source.patch(document, update.body) : undefined;
    return document;
  }

  private async *lookUp(collection: Collection, stories: readonly Story[], at: Position): AsyncGenerator<Item[]> {
    const open = new Map(stories.map((story) => [story.last.identity, story]));
    for await (const { documents } of this.source.lookUp(
      collection,
      stories.map(({ last }) => last.key),
      at,
    )) {
      const items = documents.flatMap((document) => {
        const story = open.get(identityOf(document));
        open.delete(identityOf(document));
        return story ? itemOf(story, document) : [];
      });
      yield await this.filtered(items);
    }
    const missing = [...open.values()];
    yield missing.filter(({ last }) => last.kind === 'delete').map(gone);
    // The others have been deleted since, and unless the job keeps such documents that delete is still to come.
    if (!(await this.events.followsDeletes()))
      yield await this.recover(missing.filter(({ last }) => last.kind !== 'delete'));
  }

  /** An archive needs the last update of a document that the source can no longer show. An exact copy can be patched. */
  private async recover(stories: readonly Story[]): Promise<Item[]> {
    const { shaper, stage, table, tracker } = this.parts;
    const isExact = shaper.isIdle && stage.conflicts === 'overwrite' && !stage.match;
    const keys = stories.map(({ last }) => keyOf(last.key));
    const copies = isExact ? await new Keys(table, BY_ID).lookUp(keys) : undefined;
    const items = stories.flatMap((story, index) => {
      const document = this.replay(story.changes, copies?.get(keys[index] as Buffer)?.[0]);
      return document ? itemOf(story, document) : [];
    });
    if (items.length < stories.length) {
      tracker.warn(
        `documents of ${stage.source.namespace} were updated and then deleted while the job was behind, and the source no longer shows them: ${stage.destination.namespace} keeps what it had of them.`,
      );
    }
    return this.filtered(items);
  }

  private async filtered(items: Item[]): Promise<Item[]> {
    const { input, query } = this.parts;
    const documents = items.flatMap(({ isWanted, document }) => (isWanted ? document : []));
    if (!query.filter || documents.length === 0) return items;
    const matching = await input.matching(documents, query.filter);
    return items.map((item) =>
      item.isWanted && !matching.has(identityOf(item.document)) ? { ...item, isWanted: false } : item,
    );
  }
}

function storiesOf(changes: readonly DocumentChange[], isFollowed: (change: DocumentChange) => boolean): Story[] {
  const byDocument = new Map<string, DocumentChange[]>();
  for (const change of changes) {
    const { identity } = change;
    if (!byDocument.get(identity)?.push(change)) byDocument.set(identity, [change]);
  }
  return [...byDocument.values()].flatMap((all) => {
    const index = all.findLastIndex(isFollowed);
    const last = all[index];
    return last ? { changes: all.slice(0, index + 1), last, until: all[index + 1]?.position } : [];
  });
}

/** The fewest positions at which each can be read: after its last change, and before one that is not followed. */
function readingsOf(stories: readonly Story[], reach: Position): Map<Position, Story[]> {
  const latest = ({ until, last }: Story) => (until === undefined ? reach : until > last.position ? until - 1n : until);
  const readings = new Map<Position, Story[]>();
  let at = -1n;
  for (const story of stories.toSorted((a, b) => Number(latest(a) - latest(b)))) {
    if (at < story.last.position) at = latest(story);
    if (!readings.get(at)?.push(story)) readings.set(at, [story]);
  }
  return readings;
}

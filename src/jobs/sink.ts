/** A stage, as the engine's sink. It carries documents alone: the source's indexes and options fit the source's shape. */
import { split } from '../bson/sequence.js';
import { MirrorError } from '../common/errors.js';
import { MB } from '../common/units.js';
import type { AccountSink, DocumentSink, SchemaSink, Sink } from '../engine/contracts.js';
import type { Changes } from './changes.js';
import type { Item } from './delivery.js';
import { wanted } from './delivery.js';
import type { Events } from './events.js';
import type { Processor } from './processor.js';
import type { Quota } from './quota.js';
import { TableIndexes } from './stores/indexes.js';

export interface SinkParts {
  readonly processor: Processor;
  readonly changes: Changes;
  readonly events: Events;
  readonly quota: Quota;
  readonly destinationId: string;
  isConsistent(): boolean;
  /** Ends earlier writes. */
  begin(): Promise<void>;
  /** Called between batches of changes, when no write is under way. */
  between(): Promise<void>;
}

const JOINED_BYTES = 32 * MB;

const ignored = async () => {};
const unreachable = (what: string) => () => Promise.reject(new Error(`a job was asked to ${what}`));

const NO_ACCOUNTS: AccountSink = { put: ignored, drop: ignored };

export function sinkOf(parts: SinkParts): Sink {
  return {
    async begin() {
      parts.quota.restart();
      await parts.begin();
    },
    documents: documentsOf(parts),
    schema: schemaOf(parts),
    indexes: new TableIndexes(parts.processor.parts.table.rows, parts.isConsistent),
    accounts: NO_ACCOUNTS,
  };
}

function documentsOf({ processor, changes, quota, between }: SinkParts): DocumentSink {
  let isLoaded = false;
  return {
    async write(_, { bytes, count }) {
      await processor.process(split(bytes).map((document) => wanted(document, 'copy', false)));
      quota.written(count);
    },
    async apply(batch) {
      if (!isLoaded) await processor.parts.table.rows?.loaded?.();
      isLoaded = true;
      let count = 0;
      for (const [collection, list] of batch) {
        const chunks = changes.itemsOf(collection, list);
        for await (const items of processor.parts.table.rows ? joined(chunks) : chunks) {
          await processor.process(items);
          count += items.length;
        }
      }
      await between();
      quota.followed(count);
      return true;
    },
    flush: ignored,
    mend: unreachable('mend a copy'),
  };
}

/** Rows refer to each other, so a table needs a batch in one piece: a parent's delete without its child's update cascades. */
async function* joined(chunks: AsyncIterable<Item[]>): AsyncGenerator<Item[]> {
  let [items, bytes]: [Item[], number] = [[], 0];
  for await (const chunk of chunks) {
    items = items.concat(chunk);
    for (const { document } of chunk) bytes += document.length;
    if (bytes < JOINED_BYTES) continue;
    yield items;
    [items, bytes] = [[], 0];
  }
  yield items;
}

function schemaOf({ processor, events, destinationId }: SinkParts): SchemaSink {
  const { stage, tracker } = processor.parts;
  const { source, destination } = stage;
  const replaced = (how: string) => async () => {
    const cause = `${source.namespace} was ${how} on the source`;
    if (!(await events.followsDeletes()))
      return tracker.warn(`${cause}: ${destination.namespace} keeps its documents.`);
    throw new MirrorError(
      `${cause}, and ${destination.namespace} still has its documents.`,
      'Run the job with --forceDump to copy what the source has now, and add --drop to remove the old documents first.',
    );
  };
  return {
    async create(collection) {
      collection.destinationId = destinationId;
    },
    // A collection that would be compared with its copy is copied over it.
    adopt: async () => false,
    openCapped: ignored,
    closeCapped: ignored,
    drop: replaced('dropped, renamed or replaced'),
    rename: unreachable('rename within its one collection'),
    putView: replaced('made a view'),
    dropView: ignored,
    modify: ignored,
    shard: ignored,
    dropDatabase: ignored,
  };
}

/**
 * In the order of random `_id`s, every document of a collection beyond the source's cache costs a page read of its own.
 * In the order of storage each page is read once. That order is one server's, so another cannot continue the scan.
 */
import { documentAt, items, numberAt, stringAt } from '../../bson/reader.js';
import { build, type Fields } from '../../bson/writer.js';
import type { Log, Size, Stored } from '../../engine/contracts.js';
import { type Deployment, processOf } from '../deployment.js';
import type { Server } from '../driver.js';
import { Code, noneIfRefused, PassingError } from '../errors.js';
import type { Finder, Found } from './finder.js';
import type { History } from './history.js';

/** For a source that does not tell. */
const ASSUMED_CACHE_BYTES = 4 * 1024 ** 3;
/** The server starts to evict at this share of its cache. */
const USABLE_CACHE = 0.8;
/** Documents from this size fill pages of their own. */
const PAGE_BYTES = 16 * 1024;
const PROBE = { places: 4, documents: 100, nearRecords: 2000 };
/** A scan resumes only after a document that still exists, so it keeps a few to choose from. */
const KEPT_TOKENS = 4;

export interface Part {
  readonly array: Buffer;
  /** Where to resume after it, if not by its last key. */
  readonly next?: Buffer;
}

export class NaturalScans {
  constructor(
    private readonly deployment: Deployment,
    private readonly history: History,
    private readonly finder: Finder,
    private readonly log: Log,
  ) {}

  /** Whether it outgrows the cache, and most neighbours in `_id` order after these keys lie far apart in storage. */
  async isQuicker(collection: Stored, size: Size, keys: readonly Buffer[]): Promise<boolean> {
    if (size.bytes > size.documents * PAGE_BYTES || size.bytes < (await this.cacheBytes()) * USABLE_CACHE) return false;
    const step = Math.ceil(keys.length / PROBE.places);
    const gaps: number[] = [];
    for (const min of keys.filter((_, index) => index % step === 0)) {
      const query = { min, hint: { _id: 1 }, projection: { _id: 1 }, showRecordId: true, limit: PROBE.documents };
      for await (const { array } of this.finder.find(collection, query)) {
        const records = items(array).map((document) => numberAt(document, '$recordId') ?? 0);
        gaps.push(...records.slice(1).map((record, index) => Math.abs(record - (records[index] ?? 0))));
      }
    }
    return gaps.filter((gap) => gap > PROBE.nearRecords).length > gaps.length / 2;
  }

  async *read(
    collection: Stored,
    saved: Buffer | undefined,
    find: (query: Fields, server: Server) => AsyncIterable<Found>,
  ): AsyncGenerator<Part> {
    const { server, process } = await this.member(saved && stringAt(saved, 'address'));
    let tokens = saved && process && stringAt(saved, 'process') === process ? items(documentAt(saved, 'tokens')) : [];
    for (let isOpen = false; ; tokens = tokens.slice(1)) {
      if (saved && tokens.length === 0) {
        this.log.warn(
          `the copy of ${collection.source} starts again: it is read in natural order, and the source has restarted, changed its member or deleted the last documents read.`,
        );
      }
      const query = { hint: { $natural: 1 }, $_requestResumeToken: true, $_resumeAfter: tokens[0] };
      try {
        for await (const { array, resumeToken } of find(query, server)) {
          isOpen = true;
          // The last batch's token is null.
          if (resumeToken && numberAt(resumeToken, '$recordId'))
            tokens = [resumeToken, ...tokens].slice(0, KEPT_TOKENS);
          yield { array, next: build({ address: server.description.address, process, tokens }) };
        }
        return;
      } catch (error) {
        const isDeleted = error instanceof PassingError && error.code === Code.KeyNotFound;
        if (isOpen || !isDeleted || tokens.length === 0) throw error;
      }
    }
  }

  /** The one at that address if it answers, and else any that the read preference allows. */
  private async member(address: string | undefined): Promise<{ server: Server; process: string | undefined }> {
    const ask = (server?: Server) =>
      this.deployment.connection.exchange('admin', { isMaster: 1 }, { ...this.history.reading, server });
    const mayDiffer = address !== undefined && this.history.reading.readPreference?.mode !== 'primary';
    const { body, server } = await (mayDiffer ? ask({ description: { address } }).catch(() => ask()) : ask());
    return { server, process: processOf(body) };
  }

  private async cacheBytes(): Promise<number> {
    const [status] = await this.deployment.connection
      .command('admin', { serverStatus: 1 }, this.history.reading)
      .then((reply) => [reply], noneIfRefused);
    const cache = status && documentAt(documentAt(status, 'wiredTiger') ?? status, 'cache');
    return (cache && numberAt(cache, 'maximum bytes configured')) ?? ASSUMED_CACHE_BYTES;
  }
}

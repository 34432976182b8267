/**
 * The server commits and logs each update of a bulk write on its own. In a transaction it does that once for all, which
 * takes it little more than half the time. This is only a shortcut: whatever fails here is sent again the plain way.
 */
import type { Collection } from '../../bookmark/format.js';
import type { Fields } from '../../bson/writer.js';
import { MB } from '../../common/units.js';
import type { Deployment } from '../deployment.js';
import { ABORTED, Code, PassingError, ServerError } from '../errors.js';
import { measure } from '../listing.js';
import type { NumberedWrites } from './numbered-writes.js';

/** Of the documents that one transaction changes, all of which stay in the server's cache until it commits. */
const MAX_PINNED_BYTES = 4 * MB;
/** Smaller transactions gain nothing. */
const LEAST_STATEMENTS = 500;
const MEASURE_AGAIN_MS = 60_000;

export class GroupedUpdates {
  private readonly sizes = new WeakMap<Collection, { most: number; until: number }>();

  constructor(private readonly deployment: Deployment) {}

  /** How many of that many statements to put in one transaction; zero if none should be used. */
  async sizeFor(collection: Collection, statements: number): Promise<number> {
    if (statements < LEAST_STATEMENTS) return 0;
    let known = this.sizes.get(collection);
    if (!known || known.until < performance.now()) {
      const { documents, bytes } = await measure(this.deployment, collection.destination, collection.kind);
      const most = bytes > 0 ? Math.floor((MAX_PINNED_BYTES * documents) / bytes) : 0;
      known = { most: most < LEAST_STATEMENTS ? 0 : most, until: performance.now() + MEASURE_AGAIN_MS };
      this.sizes.set(collection, known);
    }
    return known.most;
  }

  /** Resolves to nothing if the server would not do it. The collection then goes without transactions for a while. */
  send<Outcome extends { refused: readonly unknown[] }>(
    numbered: NumberedWrites,
    collection: Collection,
    write: (fields: Fields, sessionId: string) => Promise<Outcome>,
  ): Promise<Outcome | undefined> {
    return numbered.send(async (number, sessionId) => {
      const fields = { ...number, autocommit: false };
      const end = (how: string, more?: Fields) =>
        this.deployment.connection.command('admin', { [how]: 1, ...fields, ...more }, { sessionId });
      try {
        const outcome = await write({ ...fields, startTransaction: true, writeConcern: undefined }, sessionId);
        if (outcome.refused.length === 0) {
          await end('commitTransaction', { writeConcern: { w: 'majority' } });
          return outcome;
        }
      } catch (error) {
        if (!isRefusal(error)) throw error;
      }
      // Left open, it would keep the same updates waiting.
      await end('abortTransaction').catch((error: unknown) => isRefusal(error) || Promise.reject(error));
      this.sizes.set(collection, { most: 0, until: performance.now() + MEASURE_AGAIN_MS });
      return undefined;
    });
  }
}

const isRefusal = (error: unknown) =>
  error instanceof ServerError ||
  (error instanceof PassingError && (ABORTED.includes(error.code) || error.code === Code.LockTimeout));

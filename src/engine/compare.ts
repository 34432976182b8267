/** Reads a collection and its copy side by side, a batch at a time. Neither is decoded, and nothing grows with their size. */
import type { Range } from '../bookmark/format.js';
import { identityOf, keyOf } from '../bson/key.js';
import { embedded } from '../bson/reader.js';
import { split } from '../bson/sequence.js';
import type { CopyBatch, Reader, ReadRequest, Stored } from './contracts.js';
import { isDifferent, type Matching, match } from './match.js';

export interface Readers {
  readonly source: Reader;
  readonly copy: Reader;
}

export interface Pair {
  readonly source: Stored;
  /** Missing if the destination has no such collection. */
  readonly copy: Stored | undefined;
  /** Whether both can be cut at the same `_id`s. If not, a comparison looks every document up, and cannot resume. */
  readonly isRanged: boolean;
}

/** The documents are views, valid until the next comparison is asked for. */
export interface Comparison {
  /** The source's, in this part. */
  readonly documents: number;
  readonly bytes: number;
  /** The source's documents. */
  readonly missing: Buffer[];
  readonly different: Buffer[];
  /** The copy's. */
  readonly extra: Buffer[];
  /** Neighbours in a capped collection that the copy has the other way round, as keys. */
  readonly misplaced: [Buffer, Buffer][];
  /** Where the range goes on, if it does and can. */
  readonly next?: Buffer | undefined;
}

export type CompareRequest = ReadRequest & Matching;

const NOTHING = Buffer.alloc(0);
/** So that a few extra documents do not cost another round trip. */
const SPARE_DOCUMENTS = 100;
const MAX_MISPLACED = 20;

export function compare(sides: Readers, pair: Pair, range: Range, request: CompareRequest): AsyncIterable<Comparison> {
  return pair.isRanged ? byWindows(sides, pair, range, request) : byLookUps(sides, pair, request);
}

interface Page {
  readonly batch: CopyBatch | undefined;
  /** The key of the first document after it. */
  readonly next: Buffer | undefined;
}

async function readPage(reader: Reader, stored: Stored | undefined, range: Range, request: ReadRequest): Promise<Page> {
  let batch: CopyBatch | undefined;
  const batchSize = (bytes: number) => (batch ? 1 : request.batchSize(bytes));
  for await (const one of stored ? reader.read(stored, range, { ...request, batchSize }) : []) {
    if (batch) {
      const next = keyOf(embedded(one.bytes, 0));
      one.release();
      return { batch, next };
    }
    batch = one;
  }
  return { batch, next: undefined };
}

/** Both servers cut each window at the same two keys, so nothing here needs to know how they order `_id`s. */
async function* byWindows(
  sides: Readers,
  pair: Pair,
  range: Range,
  request: CompareRequest,
): AsyncGenerator<Comparison> {
  let { size } = request;
  for (let from = range.next ?? range.from; ; ) {
    let ours = await readPage(sides.source, pair.source, { from, to: range.to }, { ...request, size });
    const count = ours.batch?.count ?? 0;
    const batchSize = (bytes: number) => Math.max(count + SPARE_DOCUMENTS, request.batchSize(bytes));
    if (ours.batch) size = { bytes: size.bytes, documents: (size.bytes * count) / ours.batch.bytes.length };
    const copyRequest = { ...request, after: 0n, size, batchSize };
    let theirs = await readPage(sides.copy, pair.copy, { from, to: ours.next ?? range.to }, copyRequest);
    let next = theirs.next ?? ours.next;
    // One side has more here than a batch holds, so the window ends where that batch does.
    for (let isOurTurn = true; isOurTurn ? theirs.next : ours.next; isOurTurn = !isOurTurn) {
      (isOurTurn ? ours : theirs).batch?.release();
      if (isOurTurn) ours = await readPage(sides.source, pair.source, { from, to: next }, { ...request, size });
      else theirs = await readPage(sides.copy, pair.copy, { from, to: next }, copyRequest);
      next = (isOurTurn ? ours : theirs).next ?? next;
    }
    const bytes = ours.batch?.bytes ?? NOTHING;
    const found = match(bytes, theirs.batch?.bytes ?? NOTHING, request);
    yield { ...found, documents: ours.batch?.count ?? 0, bytes: bytes.length, misplaced: [], next };
    for (const { batch } of [ours, theirs]) batch?.release();
    if (!next) return;
    from = next;
  }
}

async function* byLookUps({ source, copy }: Readers, pair: Pair, request: CompareRequest): AsyncGenerator<Comparison> {
  const isOrdered = pair.source.kind === 'capped' && pair.copy?.kind === 'capped';
  let previous: { key: Buffer; place: number } | undefined;
  for await (const batch of source.read(pair.source, {}, request)) {
    const documents = split(batch.bytes);
    const missing = new Map(documents.map((document) => [identityOf(document), document]));
    const different: Buffer[] = [];
    for await (const found of pair.copy ? copy.lookUp(pair.copy, documents, 0n) : []) {
      for (const theirs of found.documents) {
        const ours = missing.get(identityOf(theirs));
        missing.delete(identityOf(theirs));
        if (ours && isDifferent(ours, theirs, request)) different.push(ours);
      }
    }
    const misplaced: Comparison['misplaced'] = [];
    const places = isOrdered && pair.copy ? await copy.places(pair.copy, documents, 0n) : undefined;
    for (const document of places ? documents : []) {
      const place = places?.get(identityOf(document));
      if (place === undefined) continue;
      const key = keyOf(document);
      if (previous && place < previous.place && misplaced.length < MAX_MISPLACED) misplaced.push([previous.key, key]);
      previous = { key, place };
    }
    const counts = { documents: batch.count, bytes: batch.bytes.length };
    yield { ...counts, missing: [...missing.values()], different, extra: [], misplaced };
    batch.release();
  }
  for await (const batch of pair.copy ? copy.read(pair.copy, {}, { ...request, after: 0n, keysOnly: true }) : []) {
    const keys = split(batch.bytes);
    const present = await source.places(pair.source, keys, request.after);
    const extra = keys.filter((key) => !present.has(identityOf(key)));
    yield { documents: 0, bytes: 0, missing: [], different: [], extra, misplaced: [] };
    batch.release();
  }
}

/** Turns a change stream's transactions into pages of whole documents. */
import { identityOf } from '../../bson/key.js';
import { build } from '../../bson/writer.js';
import type { FeedChange, FeedPage } from '../../jobs/stores/contracts.js';
import type { Client } from '../client.js';
import type { Row } from '../wire.js';
import { type Moment, millisecondsOf, textOf } from './moment.js';
import type { Step, Transaction } from './partitions.js';
import { keyNamesOf, type Shape } from './shapes.js';
import { type Cursor, isTooOld, isUnreadableThen, packed } from './snapshot.js';
import { MARKER } from './stream.js';

const PAGE_ROWS = 1000;
const PAGE_BYTES = 16_000_000;
const GATHERING_MS = 50;
const KEYS_A_READ = 1000;

interface Touched {
  readonly shape: Shape;
  readonly key: Row;
  /** `{_id}`. */
  readonly id: Buffer;
  readonly isNew: boolean;
  readonly first: number;
  last: number;
}

const rowsIn = ({ transactions }: Step) =>
  transactions.reduce((sum, { records }) => records.reduce((all, { keys }) => all + keys.length, sum), 0);

/** Joins the steps that come close together, and leaves out the transactions that mirror itself has committed. */
export async function* gathered(steps: AsyncIterator<Step, never>): AsyncGenerator<Step, never> {
  const ahead = () => {
    const next = steps.next();
    next.catch(() => {});
    return next;
  };
  for (let next = ahead(); ; ) {
    const taken = [(await next).value];
    let rows = rowsIn(taken[0] as Step);
    const { promise: late, timer } = after(GATHERING_MS);
    for (next = ahead(); rows < PAGE_ROWS; next = ahead()) {
      const step = await Promise.race([late, next]);
      if (!step) break;
      taken.push(step.value);
      rows += rowsIn(step.value);
    }
    clearTimeout(timer);
    const isOthers = ({ records }: Transaction) => !records.some(({ table }) => table === MARKER);
    yield {
      transactions: taken.flatMap((step) => step.transactions.filter(isOthers)),
      before: (taken.at(-1) as Step).before,
    };
  }
}

function after(milliseconds: number) {
  let timer: NodeJS.Timeout | undefined;
  const promise = new Promise<undefined>((resolve) => {
    timer = setTimeout(() => resolve(undefined), milliseconds);
  });
  return { promise, timer };
}

function touchedBy(transactions: readonly Transaction[], shapes: readonly Shape[]): Map<string, Touched> {
  const touched = new Map<string, Touched>();
  const levels = new Map(
    shapes.flatMap((shape) => shape.levels.map(({ table }) => [table.name, { shape, own: table }])),
  );
  let order = 0;
  for (const { table, keys, isInsert } of transactions.flatMap(({ records }) => records)) {
    const { shape, own } = levels.get(table) ?? {};
    if (!shape || !own) continue;
    const names = keyNamesOf(own).slice(0, shape.table.key.length);
    for (const cells of keys) {
      const key = names.map((name) => cells[name] ?? null);
      const id = build({ _id: shape.idOf(key) });
      const [identity, at] = [identityOf(id), order++];
      const known = touched.get(identity);
      if (known) known.last = at;
      else
        touched.set(identity, { shape, key, id, isNew: isInsert && table === shape.table.name, first: at, last: at });
    }
  }
  return touched;
}

/** By identity; or nothing, if they have more bytes than that. */
async function documentsAt(touched: readonly Touched[], at: string, limit: number, signal: AbortSignal) {
  const documents = new Map<string, Buffer>();
  let bytes = 0;
  for (const shape of new Set(touched.map((one) => one.shape))) {
    const all = touched.flatMap((one) => (one.shape === shape ? [one.key] : []));
    for (let from = 0; from < all.length; from += KEYS_A_READ) {
      const keys = all.slice(from, from + KEYS_A_READ);
      for await (const { document } of shape.read({ keys }, { at, signal })) {
        bytes += document.length;
        if (bytes > limit) return undefined;
        documents.set(identityOf(document), document);
      }
    }
  }
  return documents;
}

/** A row that is there takes the place of its first change, and one that is gone that of its last: parents outlast children. */
function changesOf(touched: ReadonlyMap<string, Touched>, documents: ReadonlyMap<string, Buffer>): FeedChange[] {
  return [...touched]
    .map(([identity, { id, isNew, first, last }]): [number, FeedChange] => {
      const document = documents.get(identity);
      return document
        ? [first, { kind: isNew ? 'insert' : 'replace', document }]
        : [last, { kind: 'delete', document: id }];
    })
    .sort(([a], [b]) => a - b)
    .map(([, change]) => change);
}

export interface Paging {
  readonly client: Client;
  readonly shapes: readonly Shape[];
  /** The shapes by the present schema. */
  renewed(): Promise<readonly Shape[]>;
  readonly signal: AbortSignal;
}

/** The rows are read as of the last commit, so a page leaves the destination as Spanner once was. */
export async function* pagesOf(paging: Paging, { transactions, before }: Step): AsyncGenerator<FeedPage> {
  const { client, signal } = paging;
  const moments = [...new Set(transactions.map(({ at }) => at))];
  const limit = moments.length > 1 ? PAGE_BYTES : Number.POSITIVE_INFINITY;
  const read = async (shapes: readonly Shape[], at: string) => {
    const touched = touchedBy(transactions, shapes);
    const documents = await documentsAt([...touched.values()], at, limit, signal);
    return documents && changesOf(touched, documents);
  };
  const changes = await read(paging.shapes, textOf(moments.at(-1) ?? before)).catch(async (error) => {
    if (!isUnreadableThen(error)) throw error;
    // Every later change to those rows is still to come, so newer ones do no harm.
    return read(isTooOld(error) ? paging.shapes : await paging.renewed(), await client.now());
  });
  if (changes) {
    const cursor: Cursor = { at: textOf(before), isFollowed: true };
    yield { changes, cursor: packed(cursor), reach: millisecondsOf(before) };
    return;
  }
  const middle = moments[moments.length >> 1] as Moment;
  yield* pagesOf(paging, { transactions: transactions.filter(({ at }) => at < middle), before: middle });
  yield* pagesOf(paging, { transactions: transactions.filter(({ at }) => at >= middle), before });
}

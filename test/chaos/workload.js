import { setTimeout as sleep } from 'node:timers/promises';
import { Double, MongoError } from 'mongodb';
import { Deployment } from '../support/deployment.js';
import { rawInsert } from '../support/raw.js';
import { fill } from '../support/writer.js';
import { distinctIds, rawDocument } from './documents.js';
import { namesUnder } from './names.js';
import { seededRandom } from './random.js';
import { createCollection, SCHEMA_CHANGES } from './schema-changes.js';
import { book, openAccounts } from './snapshots.js';
import { WRITES } from './writes.js';

/** Elsewhere a later drop or replacement often hides a lost change. Here nothing is ever overwritten. */
const LEDGER = 'books.ledger';
const LEDGER_PAGES = 10;
/** Likewise never dropped. Each till has one bucket that stays open, so every kill falls amid appends to it. */
const TAKINGS = { namespace: 'books.takings', tills: 12, since: 5 };
/** Enough at once for mirror to send them in a transaction, from a page of the oplog whose memory it reuses. */
const SWEPT = { namespace: 'books.counters', documents: 1500, fields: 8 };

const TRANSACTION_WRITES = WRITES.filter(({ on, raw }) => on.includes('plain') && !raw);

/**
 * Random writes, transactions and schema changes on the source, all at once. They come in rounds of a fixed size:
 * paced by the clock alone, they would bury mirror on a slow machine and a seed would never end.
 */
export class Workload {
  /** What the source accepted. */
  counts = { writes: 0, transactions: 0, schemaChanges: 0 };

  #source;
  #seed;
  #note;
  #names;
  #release;
  #isToBlock = false;
  #changing;
  #catalog = [];
  #stopped = false;
  #rounds = 0;
  #actors = Promise.resolve();
  #writing = new Set();
  #gate;

  /** `renames` are those that the side was filled under, if it is the new one. */
  constructor(uri, seed, note, renames = {}) {
    // Writes that wait for no other member come faster, and an election may roll them back.
    this.#source = new Deployment(uri, { w: 1, appName: 'workload' });
    this.#seed = seed;
    this.#note = note;
    this.#names = namesUnder(renames);
  }

  /** Gives the copy something to do: one collection of many ranges, and small ones of random kinds. */
  async fill() {
    await this.survey();
    const context = this.#context('fill');
    const large = distinctIds(600).map((id) => rawDocument(context.random, id));
    await rawInsert(this.#source.collection('shop.a'), ...large);
    for (const namespace of ['shop.b', 'shop.c', 'shop.skip', 'crm.a', 'crm.b', 'aside.a']) {
      this.#note(`create ${await createCollection(context, namespace, 100)}`);
    }
    await fill(this.#source.collection(LEDGER), LEDGER_PAGES);
    await openAccounts(this.#source);
    if (this.#release >= TAKINGS.since) {
      const { dbName, collectionName } = this.#source.collection(TAKINGS.namespace);
      await this.#source
        .db(dbName)
        .createCollection(collectionName, { timeseries: { timeField: 'at', metaField: 'till' } });
    }
    if (this.#context('sweeps').random.chance(0.3)) {
      const counters = Object.fromEntries(Array.from({ length: SWEPT.fields }, (_, field) => [`c${field}`, 0]));
      const documents = Array.from({ length: SWEPT.documents }, (_, _id) => ({ _id, ...counters }));
      await this.#source.collection(SWEPT.namespace).insertMany(documents);
    }
    await this.#readCatalog();
  }

  /** Learns what the side holds, in place of filling it. */
  async survey() {
    this.#release = (await this.#source.admin({ buildInfo: 1 })).versionArray[0];
    await this.#readCatalog();
  }

  start() {
    const write = (context) => this.#shared(() => this.#write(context));
    const transact = (context) => this.#shared(() => this.#transact(context));
    this.#actors = Promise.all([
      this.#repeat('first writer', { steps: 25, longestPause: 30 }, write),
      this.#repeat('second writer', { steps: 25, longestPause: 30 }, write),
      this.#repeat('ledger', { steps: 30, longestPause: 50 }, (context) => this.#record(context)),
      this.#repeat('bookings', { steps: 10, longestPause: 150 }, book),
      this.#repeat('takings', { steps: 15, longestPause: 100 }, (context) => this.#take(context)),
      this.#repeat('sweeps', { steps: 1, longestPause: 600 }, (context) => this.#sweep(context)),
      this.#repeat('transactions', { steps: 3, longestPause: 200 }, transact),
      this.#repeat('schema', { steps: 2, longestPause: 400 }, (context) => {
        this.#changing = this.#changeSchema(context);
        return this.#changing;
      }),
    ]);
    // stop() reports it.
    this.#actors.catch(() => {});
  }

  addRound() {
    this.#rounds++;
  }

  /** From now on, leaves out the schema changes that damage this release of the source when a block refuses them. */
  async prepareForBlock() {
    this.#isToBlock = true;
    await this.#changing?.catch(() => {});
  }

  async stop() {
    this.#stopped = true;
    await this.#actors.finally(() => this.#source.close());
  }

  #context(stream) {
    const alone = (work) => this.#alone(work);
    const random = seededRandom(this.#seed, stream);
    return { source: this.#source, release: this.#release, names: this.#names, random, alone };
  }

  /** Does it while no write to the drawn collections is under way. */
  #alone(work) {
    this.#gate = Promise.allSettled(this.#writing).then(work);
    return this.#gate.finally(() => {
      this.#gate = undefined;
    });
  }

  async #shared(work) {
    while (this.#gate) await sleep(5);
    const writing = work();
    this.#writing.add(writing);
    await writing.finally(() => this.#writing.delete(writing));
  }

  /** Each step has a stream of its own, so a step that the source refuses halfway does not shift the later draws. */
  async #repeat(actor, { steps, longestPause }, step) {
    for (let count = 0; !this.#stopped; count++) {
      const context = this.#context(`${actor} ${count}`);
      while (count >= this.#rounds * steps && !this.#stopped) await sleep(20);
      await sleep(context.random.between(0, longestPause));
      await step(context).catch(unlessRefused);
    }
  }

  /** Draws one of the operations that this release and the present collections allow, and a collection for it. */
  #draw(operations, context) {
    const targets = ({ on }) => this.#catalog.filter(({ kind }) => on?.includes(kind));
    const sinceOf = (it) => (this.#isToBlock && it.blockableSince) || (it.since ?? 0);
    const possible = operations.filter((it) => this.#release >= sinceOf(it) && (!it.on || targets(it).length > 0));
    const operation = context.random.weighted(possible);
    if (!operation) return undefined;
    const collection = context.random.pick(targets(operation))?.collection;
    return {
      label: [operation.name, collection?.namespace].filter(Boolean).join(' '),
      run: () => operation.run({ ...context, collection, catalog: this.#catalog }),
    };
  }

  async #write(context) {
    const written = await this.#draw(WRITES, context)?.run();
    this.counts.writes += written ?? 0;
  }

  async #record({ source, random }) {
    const page = { _id: random.between(0, LEDGER_PAGES - 1) };
    await source.collection(LEDGER).updateOne(page, { $set: { [`line${random.between(0, 2 ** 30)}`]: true } });
    this.counts.writes++;
  }

  async #take({ source, random }) {
    if (this.#release < TAKINGS.since) return;
    const takings = random.several(1, 3, () => ({
      at: new Date(Date.UTC(2020, 0, 1) + random.between(0, 50_000)),
      till: random.between(1, TAKINGS.tills),
      amount: new Double(random.between(0, 9)),
    }));
    await source.collection(TAKINGS.namespace).insertMany(takings);
    this.counts.writes += takings.length;
  }

  async #sweep({ source, random }) {
    const update = { $inc: { [`c${random.between(0, SWEPT.fields - 1)}`]: 1 } };
    const { modifiedCount } = await source.collection(SWEPT.namespace).updateMany({}, update);
    this.counts.writes += modifiedCount;
  }

  async #transact(context) {
    const { random } = context;
    await this.#source.client.withSession(async (session) => {
      session.startTransaction();
      let written = 0;
      for (let left = random.between(1, 5); left > 0; left--) {
        written += (await this.#draw(TRANSACTION_WRITES, { ...context, options: { session } })?.run()) ?? 0;
      }
      await sleep(random.between(0, 40));
      if (random.chance(0.25)) return session.abortTransaction();
      await session.commitTransaction();
      this.counts.writes += written;
      this.counts.transactions++;
    });
  }

  async #changeSchema(context) {
    const { label, run } = this.#draw(SCHEMA_CHANGES, context);
    try {
      this.#note(`${label}: ${await run()}`);
      this.counts.schemaChanges++;
    } catch (error) {
      unlessRefused(error);
      this.#note(`${label} was refused: ${error.message.slice(0, 200)}`);
    }
    await this.#readCatalog();
  }

  async #readCatalog() {
    const catalog = [];
    const { databases, namespaces } = this.#names;
    for (const database of databases) {
      const db = this.#source.db(database);
      for (const { name, type, options } of await db.listCollections().toArray()) {
        if (!namespaces.includes(`${database}.${name}`)) continue;
        const stored = options.capped ? 'capped' : 'plain';
        catalog.push({ collection: db.collection(name), kind: type === 'collection' ? stored : type });
      }
    }
    this.#catalog = catalog.sort((a, b) => a.collection.namespace.localeCompare(b.collection.namespace));
  }
}

/** The actors race each other and the elections, so the source refuses some of their work. Any other error is a bug here. */
function unlessRefused(error) {
  if (!(error instanceof MongoError) && !error.message.startsWith('raw ')) throw error;
}

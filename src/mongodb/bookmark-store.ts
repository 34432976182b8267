/** Keeps the bookmark and its lock in one document, for containers without a disk. */

import { randomUUID } from 'node:crypto';
import type { BookmarkPlace, BookmarkStore, Inbox } from '../bookmark/bookmark.js';
import { refuseNewerBookmark } from '../bookmark/versions.js';
import { numberAt, stringAt } from '../bson/reader.js';
import type { Fields } from '../bson/writer.js';
import { ExitCode, MirrorError } from '../common/errors.js';
import { parseJson } from '../common/text-file.js';
import { pause } from '../engine/concurrency.js';
import { databaseOf, nameOf } from '../namespaces/namespace.js';
import { mongoInbox } from './bookmark-inbox.js';
import { connect, parseAddress } from './connect.js';
import type { Connection } from './connection.js';
import { queryAll } from './cursor.js';
import { isMongos, locate } from './deployment.js';
import { Code, refusalsIn, ServerError } from './errors.js';
import { Privileges } from './privileges.js';
import { bypassBlocks } from './write-block.js';

const SIDE = 'bookmark store';
const ID = 'bookmark';
const WIRE_VERSION_6 = 17;
const BEAT_MS = 1000;
/** A lock whose holder shows no sign of life for this long is taken over. Each side times it by its own clock. */
const LEASE_MS = 10_000;

export const isMongoAddress = (text: string) => /^mongodb(\+srv)?:\/\//.test(text);

export const openMongoStore = (text: string, stallTimeoutMS: number): Promise<BookmarkStore> =>
  open(text, stallTimeoutMS, (store) => store.acquire());

export const openMongoPlace = (text: string, stallTimeoutMS: number): Promise<BookmarkPlace> =>
  open(text, stallTimeoutMS, async () => {});

async function open(text: string, stallTimeoutMS: number, prepare: (store: MongoStore) => Promise<void>) {
  const uri = parseAddress(SIDE, text);
  const namespace = decodeURIComponent(uri.pathname.slice(1));
  if (!databaseOf(namespace) || !nameOf(namespace)) {
    throw new MirrorError(
      '--bookmarkFile is a connection string, but names no collection.',
      'Write mongodb://host:port/database.collection.',
      ExitCode.usage,
    );
  }
  // The path is where the bookmark is kept, not where the user is defined.
  uri.pathname = '/';
  const store = new MongoStore(await connect(SIDE, { uri: uri.toString() }, stallTimeoutMS), namespace, uri.hosts);
  try {
    await store.locate();
    await prepare(store);
    return store;
  } catch (error) {
    await store.connection.close();
    throw error instanceof ServerError ? new MirrorError(error.message, error.remedy, ExitCode.refused) : error;
  }
}

class MongoStore implements BookmarkStore, BookmarkPlace {
  readonly name: string;
  readonly inbox: Inbox;
  home: BookmarkStore['home'];
  private readonly owner = randomUUID();
  private confirmedAt = 0;
  private revision = 0;
  /** The holder's last sign of life that was seen from here. */
  private seen: { beat: number | null; at: number } | undefined;
  private heartbeat: NodeJS.Timeout | undefined;

  constructor(
    readonly connection: Connection,
    private readonly namespace: string,
    hosts: readonly string[],
  ) {
    this.name = `${hosts.join(',')}/${namespace}`;
    this.inbox = mongoInbox(connection, namespace);
  }

  async locate(): Promise<void> {
    const { connection, namespace } = this;
    const [hello, privileges] = await Promise.all([
      connection.command('admin', { isMaster: 1 }),
      Privileges.of(connection),
    ]);
    const bypassesBlocks = privileges.allow('bypassWriteBlockingMode');
    this.home = { ...(await locate(connection, hello)), namespace, bypassesBlocks };
    // The bookmark is what says that there is a block.
    if ((numberAt(hello, 'maxWireVersion') ?? 0) >= WIRE_VERSION_6)
      bypassBlocks({ connection, privileges, isSharded: isMongos(hello) });
  }

  async checkUsable(): Promise<void> {
    const privileges = await Privileges.of(this.connection);
    if (['find', 'insert', 'update'].every((action) => privileges.allow(action, this.namespace))) return;
    throw new MirrorError(
      `the bookmark ${this.name} may not be written by its user.`,
      `Grant that user the role readWrite on ${databaseOf(this.namespace)}.`,
      ExitCode.refused,
    );
  }

  async isHeld(): Promise<boolean> {
    if (!this.seen) return (await this.watchLock()).isAlive;
    const { owner, beat } = await this.readLock();
    if (beat !== this.seen.beat) this.seen = { beat, at: performance.now() };
    return owner !== null && performance.now() - this.seen.at < LEASE_MS;
  }

  private async readLock() {
    const document = await this.load();
    return {
      owner: (document && stringAt(document, 'owner')) ?? null,
      beat: (document && numberAt(document, 'beat')) ?? null,
    };
  }

  /** Waits until the lock is free, or its holder shows a sign of life, or the lease is over. */
  private async watchLock() {
    const first = await this.readLock();
    let lock = first;
    const isAlive = () => lock.owner !== null && (lock.owner !== first.owner || lock.beat !== first.beat);
    for (let waited = 0; lock.owner && !isAlive() && waited < LEASE_MS; waited += BEAT_MS / 4) {
      await pause(BEAT_MS / 4);
      lock = await this.readLock();
    }
    this.seen = { beat: lock.beat, at: isAlive() ? performance.now() : Number.NEGATIVE_INFINITY };
    return { lock, isAlive: isAlive() };
  }

  async acquire(): Promise<void> {
    // Taking the lock is a write to the bookmark's own document.
    refuseNewerBookmark(parseJson((await this.read()) ?? ''), this.name);
    const { lock: seen, isAlive } = await this.watchLock();
    if (isAlive) throw this.held('holds');
    if (!(await this.update(seen, { owner: this.owner, revision: 0 }, true))) throw this.held('holds');
    this.heartbeat = setInterval(() => this.renew().catch(() => {}), BEAT_MS).unref();
  }

  async read(): Promise<string | undefined> {
    const document = await this.load();
    return document && stringAt(document, 'text');
  }

  async write(text: string): Promise<void> {
    // The revision keeps a save that timed out from landing on a later one.
    const revision = ++this.revision;
    if (!(await this.update({ owner: this.owner, revision: { $lt: revision } }, { text, revision })))
      throw this.held('took over');
  }

  async confirm(): Promise<void> {
    if (performance.now() - this.confirmedAt > LEASE_MS / 2) await this.renew();
  }

  async close(): Promise<void> {
    clearInterval(this.heartbeat);
    if (this.heartbeat) await this.update({ owner: this.owner }, { owner: null }).catch(() => {});
    await this.connection.close();
  }

  private async renew(): Promise<void> {
    if (!(await this.update({ owner: this.owner }, {}))) throw this.held('took over');
  }

  private async load(): Promise<Buffer | undefined> {
    const find = { find: nameOf(this.namespace), filter: { _id: ID } };
    return (await queryAll(this.connection, databaseOf(this.namespace), find))[0];
  }

  /** Resolves to whether the document matched. */
  private async update(filter: Fields, fields: Fields, upsert = false): Promise<boolean> {
    const sentAt = performance.now();
    const u = { $set: Object.keys(fields).length > 0 ? fields : undefined, $inc: { beat: 1 } };
    const { beat, ...rest } = filter;
    const q = { _id: ID, ...rest, beat: beat === null ? { $exists: false } : beat };
    const command = { update: nameOf(this.namespace), updates: [{ q, u, upsert }], writeConcern: { w: 'majority' } };
    const reply = await this.connection.command(databaseOf(this.namespace), command);
    const [refusal] = refusalsIn(reply, SIDE);
    if (refusal?.code === Code.DuplicateKey) return false;
    if (refusal) throw new ServerError(SIDE, 'the bookmark', refusal.code, refusal.message);
    if (numberAt(reply, 'n') === 0) return false;
    this.confirmedAt = sentAt;
    return true;
  }

  private held(verb: string): MirrorError {
    return new MirrorError(
      `another run ${verb} the bookmark ${this.name}.`,
      'Wait for it to end or stop it. For a separate mirror, give another collection.',
      ExitCode.locked,
    );
  }
}

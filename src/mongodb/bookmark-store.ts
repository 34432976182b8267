/** Keeps the bookmark and its lock in one document, for containers without a disk. */
import { randomUUID } from 'node:crypto';
import type { BookmarkStore } from '../bookmark/bookmark.js';
import { documentAt, items, numberAt, stringAt } from '../bson/reader.js';
import type { Fields } from '../bson/writer.js';
import { pause } from '../engine/concurrency.js';
import { ExitCode, MirrorError } from '../errors.js';
import { databaseOf, nameOf } from '../namespaces/namespace.js';
import { connect, parseAddress } from './connect.js';
import type { Connection } from './connection.js';
import { queryAll } from './cursor.js';
import { locate } from './deployment.js';
import { Code, isTransientCode, PassingError, ServerError } from './errors.js';

const SIDE = 'bookmark store';
const ID = 'bookmark';
const BEAT_MS = 1000;
/** A lock whose holder shows no sign of life for this long is taken over. Each side times it by its own clock. */
const LEASE_MS = 10_000;

export const isMongoAddress = (text: string) => /^mongodb(\+srv)?:\/\//.test(text);

export async function openMongoStore(text: string, stallTimeoutMS: number): Promise<BookmarkStore> {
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
    await store.acquire();
    return store;
  } catch (error) {
    await store.connection.close();
    throw error instanceof ServerError ? new MirrorError(error.message, error.remedy, ExitCode.refused) : error;
  }
}

class MongoStore implements BookmarkStore {
  readonly name: string;
  home: BookmarkStore['home'];
  private readonly owner = randomUUID();
  private confirmedAt = 0;
  private revision = 0;
  private heartbeat: NodeJS.Timeout | undefined;

  constructor(
    readonly connection: Connection,
    private readonly namespace: string,
    hosts: readonly string[],
  ) {
    this.name = `${hosts.join(',')}/${namespace}`;
  }

  async acquire(): Promise<void> {
    const lockOf = async () => {
      const document = await this.load();
      return {
        owner: (document && stringAt(document, 'owner')) ?? null,
        beat: (document && numberAt(document, 'beat')) ?? null,
      };
    };
    this.home = { ...(await locate(this.connection)), namespace: this.namespace };
    const seen = await lockOf();
    for (let waited = 0; seen.owner && waited < LEASE_MS; waited += BEAT_MS / 4) {
      await pause(BEAT_MS / 4);
      const { owner, beat } = await lockOf();
      if (owner === null) return this.acquire();
      if (owner !== seen.owner || beat !== seen.beat) throw this.held('holds');
    }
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
    await this.update({ owner: this.owner }, { owner: null }).catch(() => {});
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
    const [error] = items(documentAt(reply, 'writeErrors'));
    if (error) {
      const [code, reason] = [numberAt(error, 'code') ?? 0, stringAt(error, 'errmsg') ?? ''];
      if (code === Code.DuplicateKey) return false;
      throw isTransientCode(code)
        ? new PassingError(SIDE, code, reason)
        : new ServerError(SIDE, 'the bookmark', code, reason);
    }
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

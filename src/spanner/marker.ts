/** A row in every commit of a job, by which the way back tells those commits from an application's. */
import { randomInt } from 'node:crypto';
import type { Client, Mutation } from './client.js';
import { Code, SpannerError } from './failures.js';
import { toList } from './wire.js';

const TABLE = 'MirrorMarker';
const LOOK_EVERY_MS = 1000;
/** Commits that write one row wait for each other. */
const KEYS = 64;

export class Marker {
  private lookedAt = Number.NEGATIVE_INFINITY;
  private isThere = Promise.resolve(false);

  constructor(private readonly client: Client) {}

  /** None until the way back has made the table. */
  async mutations(): Promise<Mutation[]> {
    if (performance.now() - this.lookedAt > LOOK_EVERY_MS) {
      this.lookedAt = performance.now();
      this.isThere = this.look();
    }
    if (!(await this.isThere)) return [];
    const values = [toList([`${randomInt(KEYS)}`, 'spanner.commit_timestamp()'])];
    return [{ insertOrUpdate: { table: TABLE, columns: ['Id', 'At'], values } }];
  }

  /** Whether a commit failed because the table has been dropped since it was seen. */
  async hasGone(): Promise<boolean> {
    if (!(await this.isThere)) return false;
    this.isThere = this.look();
    return !(await this.isThere);
  }

  private async look(): Promise<boolean> {
    try {
      await this.client.all({ table: TABLE, columns: ['Id'], keys: { keys: [['']] } });
      return true;
    } catch (error) {
      if (error instanceof SpannerError && error.code === Code.notFound) return false;
      this.lookedAt = Number.NEGATIVE_INFINITY;
      throw error;
    }
  }
}

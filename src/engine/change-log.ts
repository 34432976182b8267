/** The source's changes, from the spool as far as that reaches and then from the source itself. */
import { mkdir } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import pLimit from 'p-limit';
import type { Bookmark } from '../bookmark/bookmark.js';
import { MirrorError, messageOf, systemCodeOf, TransientError } from '../common/errors.js';
import { checkWritable } from '../common/writable.js';
import type { ChangeBatch, LogPage } from './changes.js';
import { pause, scoped } from './concurrency.js';
import type { Setup } from './context.js';
import { later, type Position } from './position.js';
import { removeSpool, Spool } from './spool.js';

type Saved = Pick<Bookmark, 'state' | 'save' | 'savedPosition'>;

const RETRY_MS = 200;

export class ChangeLog {
  /** The furthest that the tail has read from the source. */
  read: Position = 0n;
  /** The run and its watch both start spooling, and a spool has one writer. */
  private readonly inTurn = pLimit(1);
  private spooling: { stop: AbortController; done: Promise<void> } | undefined;

  private constructor(
    private readonly setup: Setup,
    private readonly bookmark: Saved,
    private spool: Spool | undefined,
  ) {}

  static async open(setup: Setup, bookmark: Saved): Promise<ChangeLog> {
    const { spool, position } = bookmark.state;
    return new ChangeLog(setup, bookmark, spool ? await Spool.open(spool, position) : undefined);
  }

  get hasSpool(): boolean {
    return this.spool !== undefined;
  }

  /** From where on the source itself has to have its log, for a tail that starts at that position. */
  neededFrom(position: Position): Position {
    return later(position, this.spool?.end ?? 0n);
  }

  /** For the tail itself: once it has emptied the spool, spooling ends. */
  follow(after: Position, until: Position | undefined, signal: AbortSignal): AsyncIterable<ChangeBatch> {
    this.read = 0n;
    return this.batches(after, until, signal, true);
  }

  /** For looking ahead. */
  async *between(after: Position, until: Position, signal: AbortSignal): AsyncGenerator<ChangeBatch> {
    if (after < until) yield* this.batches(after, until, signal, false);
  }

  /** Starts or continues spooling, below that folder unless a spool exists. Reports a lasting failure to `onFailure`. */
  startSpooling(parent: string | undefined, onFailure: (error: unknown) => void): Promise<void> {
    return this.inTurn(() => this.start(parent, onFailure));
  }

  stopSpooling(): Promise<void> {
    return this.inTurn(async () => {
      this.spooling?.stop.abort();
      await this.spooling?.done;
      this.spooling = undefined;
    });
  }

  private async start(parent: string | undefined, onFailure: (error: unknown) => void): Promise<void> {
    const { state } = this.bookmark;
    if (this.spooling) return;
    if (!this.spool) {
      if (parent === undefined) return;
      const folder = join(resolve(parent), state.id);
      await mkdir(parent, { recursive: true, mode: 0o700 }).catch((error: unknown) =>
        Promise.reject(unwritable(parent, error)),
      );
      await checkSpoolFolder(parent);
      this.spool = await Spool.open(folder, state.position);
      state.spool = folder;
      await this.bookmark.save();
    }
    const stop = new AbortController();
    this.spooling = { stop, done: this.fill(this.spool, stop.signal).catch(onFailure) };
  }

  /** Deletes what a restart would no longer need. */
  async trim(): Promise<void> {
    const { spool, bookmark } = this;
    if (!spool) return;
    if (this.spooling || bookmark.savedPosition < spool.end) return spool.trim(bookmark.savedPosition);
    this.spool = undefined;
    await removeSpool(spool.folder);
    bookmark.state.spool = undefined;
  }

  private async *batches(from: Position, until: Position | undefined, signal: AbortSignal, isTail: boolean) {
    const { source } = this.setup;
    let after = from;
    for await (const page of this.pages(() => after, signal, isTail)) {
      for (const batch of source.decode(page, after, until)) {
        if (batch.complete) after = batch.reach;
        yield batch;
        if (batch.last) return;
      }
    }
  }

  private async *pages(reached: () => Position, signal: AbortSignal, isTail: boolean): AsyncGenerator<LogPage> {
    if (this.spool) yield* this.spool.read(reached());
    if (isTail) await this.stopSpooling();
    for await (const page of this.setup.source.log(reached(), signal)) {
      if (isTail) this.read = page.reach;
      yield page;
    }
  }

  /** Retries without limit: if the source stays away, the run itself gives up. */
  private async fill(spool: Spool, stop: AbortSignal): Promise<void> {
    while (!stop.aborted) {
      try {
        await scoped(stop, async (signal) => {
          for await (const page of this.setup.source.log(spool.end, signal)) {
            await spool.append(page);
            page.release?.();
          }
        }).finally(() => spool.close());
      } catch (error) {
        if (!(error instanceof TransientError)) throw systemCodeOf(error) ? unwritable(spool.folder, error) : error;
        await pause(RETRY_MS, stop);
      }
    }
  }
}

/** Throws unless a spool could be written in that folder, which need not exist yet. */
export function checkSpoolFolder(folder: string): Promise<void> {
  return checkWritable(folder).catch((error: unknown) => Promise.reject(unwritable(folder, error)));
}

function unwritable(folder: string, cause: unknown): MirrorError {
  return new MirrorError(
    `the oplog cannot be spooled to ${folder}: ${messageOf(cause)}`,
    'Make room there or give --oplogPath another folder, and run the same line again.',
  );
}

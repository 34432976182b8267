/** The indexes that a connector builds after the load, as the engine's. Changes go on meanwhile, since a build can take hours. */
import type { IndexSink } from '../../engine/contracts.js';
import type { Rows } from '../contracts.js';

const ignored = async () => {};

export class TableIndexes implements IndexSink {
  readonly built = 0;
  readonly drop = ignored;
  readonly release = ignored;
  readonly buildEarly = ignored;
  private isBuilt: boolean;
  private build: { readonly ended: Promise<void>; readonly ending: AbortController } | undefined;
  private failure: { readonly error: unknown } | undefined;

  constructor(
    private readonly rows: Rows | undefined,
    /** A replay passes through duplicates, which a unique index would refuse. */
    private readonly isConsistent: () => boolean,
  ) {
    this.isBuilt = !rows?.buildIndexes;
  }

  get pending(): number {
    return this.isBuilt ? 0 : 1;
  }

  pendingIn(): number {
    return this.pending;
  }

  setRunning(): void {}

  add(): void {}

  async tend(): Promise<void> {
    this.rethrow();
    if (this.isConsistent()) this.start();
  }

  async finish(signal: AbortSignal): Promise<void> {
    if (signal.aborted) return;
    this.start();
    const abandon = () => this.build?.ending.abort();
    signal.addEventListener('abort', abandon);
    await this.build?.ended;
    signal.removeEventListener('abort', abandon);
    this.rethrow();
  }

  async abandon(): Promise<void> {
    this.build?.ending.abort();
    await this.build?.ended;
  }

  private start(): void {
    if (this.isBuilt || this.build) return;
    const ending = new AbortController();
    const run = async () => {
      try {
        await this.rows?.buildIndexes?.(ending.signal);
        this.isBuilt = true;
      } catch (error) {
        if (!ending.signal.aborted) this.failure = { error };
      }
      this.build = undefined;
    };
    this.build = { ending, ended: run() };
  }

  private rethrow(): void {
    const { failure } = this;
    this.failure = undefined;
    if (failure) throw failure.error;
  }
}

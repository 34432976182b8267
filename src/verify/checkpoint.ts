/** What a verification has settled so far, kept on disk so that the same line resumes it. */

import { readFile, rm, stat } from 'node:fs/promises';
import * as z from 'zod';
import { replace } from '../bookmark/file-store.js';
import { range } from '../bookmark/format.js';
import { refuseNewer, VERSIONS, versionIn } from '../bookmark/versions.js';
import { messageOf } from '../common/errors.js';
import { parseJson } from '../common/text-file.js';
import type { Log } from '../engine/contracts.js';
import { example } from './examples.js';
import { MismatchWriter } from './mismatch-file.js';
import { KINDS } from './verifier.js';

const SAVE_INTERVAL_MS = 1000;
const MAX_SHARE = 0.02;
/** What was compared longer ago says too little about today. */
const MAX_AGE_MS = 7 * 86_400_000;

const entry = z.object({
  /** The collection's ids on the two sides. */
  id: z.string(),
  copyId: z.string().optional(),
  source: z.string(),
  destination: z.string(),
  /** The unfinished ones, once it has been split. */
  ranges: z.array(range).optional(),
  documents: z.number(),
  bytes: z.number(),
  counts: z.record(z.enum(KINDS), z.number()),
  order: z.enum(KINDS).optional(),
  examples: z.array(example),
});
export type Entry = z.output<typeof entry>;

const state = z.object({
  version: z.literal(VERSIONS.verification),
  startedAt: z.iso.datetime(),
  length: z.number(),
  entries: z.array(entry),
});

async function resumable(json: unknown, mismatchesFile: string | undefined) {
  try {
    const saved = state.parse(json);
    const isWhole = !mismatchesFile || (await stat(mismatchesFile)).size >= saved.length;
    return isWhole && Date.now() - Date.parse(saved.startedAt) < MAX_AGE_MS ? saved : undefined;
  } catch {
    // Starting again loses nothing but time.
    return undefined;
  }
}

export class Checkpoint {
  private dueAt = performance.now() + SAVE_INTERVAL_MS;
  private saving = Promise.resolve();

  private constructor(
    private readonly path: string,
    readonly startedAt: string,
    readonly entries: Map<string, Entry>,
    readonly file: MismatchWriter | undefined,
    private readonly log: Log,
  ) {}

  static async open(path: string, mismatchesFile: string | undefined, restart: boolean, log: Log): Promise<Checkpoint> {
    const json = await readFile(path, 'utf8').then(parseJson, () => undefined);
    refuseNewer('verification', versionIn(json), `the interrupted verification ${path}`);
    const saved = restart ? undefined : await resumable(json, mismatchesFile);
    if (saved)
      log.info(`resuming the verification that began at ${saved.startedAt.slice(0, 19)}Z; --restart starts again`);
    const file = mismatchesFile === undefined ? undefined : new MismatchWriter(mismatchesFile, saved?.length);
    const entries = new Map(saved?.entries.map((one) => [one.id, one]));
    return new Checkpoint(path, saved?.startedAt ?? new Date().toISOString(), entries, file, log);
  }

  /** Takes back all that is recorded of these. */
  async forget(stale: readonly Entry[]): Promise<void> {
    for (const { id } of stale) this.entries.delete(id);
    const listed = stale.filter(({ counts, order }) => order || Object.values(counts).some(Boolean));
    if (!this.file || listed.length === 0) return;
    // The file's lines are about to move, which the saved length would not survive.
    await this.discard();
    await this.file.forget(new Set(listed.map(({ source }) => source)));
    await this.save();
  }

  saveIfDue(): void {
    if (performance.now() >= this.dueAt) void this.save();
  }

  /** Never fails: without it, a verification is only not resumable. */
  save(): Promise<void> {
    const began = performance.now();
    const { startedAt, file } = this;
    const text = JSON.stringify(
      z.encode(state, {
        version: VERSIONS.verification,
        startedAt,
        length: file?.length ?? 0,
        entries: [...this.entries.values()],
      }),
    );
    this.dueAt = began + Math.max(SAVE_INTERVAL_MS, (performance.now() - began) / MAX_SHARE);
    this.saving = this.saving
      .then(() => file?.sync())
      .then(() => replace(this.path, text, 0o600))
      .catch((error: unknown) => this.log.warn(`this verification cannot be resumed: ${messageOf(error)}`));
    return this.saving;
  }

  async discard(): Promise<void> {
    await this.saving;
    await rm(this.path, { force: true }).catch(() => {});
  }
}

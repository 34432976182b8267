/** A job's bookmark. The engine's own stands inside it, for the pass that is under way. */

import pLimit from 'p-limit';
import * as z from 'zod';
import type { BookmarkStore, BookmarkView, Inbox } from '../bookmark/bookmark.js';
import { bson } from '../bookmark/codecs.js';
import { identity, parseState, type State, uuid } from '../bookmark/format.js';
import { refuseNewerBookmark, VERSIONS, versionIn } from '../bookmark/versions.js';
import { ExitCode, MirrorError } from '../common/errors.js';
import { parseJson } from '../common/text-file.js';
import { refuseNewerSpool } from '../engine/spool.js';
import type { Cursors } from './contracts.js';
import type { RunRecord } from './overview.js';

export const runRecord = z.object({
  id: z.string(),
  job: z.string(),
  command: z.enum(['run', 'retry']),
  status: z.enum(['running', 'done', 'incomplete', 'limited', 'stopped', 'failed', 'killed']),
  start: z.string(),
  end: z.string().nullable(),
  read: z.number(),
  written: z.number(),
  skipped: z.number(),
  filtered: z.number(),
  deleted: z.number(),
  failed: z.number(),
  bytes: z.number(),
  rate: z.number(),
  deadLetters: z.number(),
  stage: z.string().nullable(),
  error: z.string().nullable(),
  warnings: z.array(z.string()).readonly(),
}) satisfies z.ZodType<RunRecord>;

const end = z.object({ identity, namespace: z.string(), id: uuid.optional() });

const stageRecord = z.object({
  name: z.string(),
  source: end,
  destination: end,
  /** Digests of the keys that decide what is written, and of the module's file. */
  rules: z.string(),
  module: z.string().optional(),
  /** `{mark: …}`: every document whose incremental field was at most this has been written. */
  mark: bson.optional(),
  /** What `{{now}}` was in the last pass, in milliseconds. */
  now: z.number().optional(),
  /** How the destination's `_id`s follow from the source's, once a document has shown it. */
  ids: z.enum(['own', 'derived', 'unknown']).optional(),
  /** Server sessions in which a write may still be running. */
  sessions: z.array(uuid),
  /** One reading of the source, which may take several runs. */
  pass: z
    .object({
      /** Where it starts, and the mark once it is over. */
      since: bson.optional(),
      mark: bson.optional(),
      isFollowed: z.boolean(),
      /** For another store than MongoDB: where its changes go on, at the position of the engine's bookmark. */
      cursor: bson.optional(),
      bookmark: z.unknown(),
    })
    .optional(),
});

const jobState = z.object({
  jobVersion: z.literal(VERSIONS.jobBookmark),
  /** The stage that the last run did not get past. */
  resumeAt: z.string().optional(),
  /** The last tick of the schedule that was run. */
  tick: z.iso.datetime().optional(),
  /** Where its dead letters are. */
  queue: z.string().optional(),
  /** Until it is in the history. */
  run: runRecord.optional(),
  stages: z.array(stageRecord),
});

export type StageRecord = z.output<typeof stageRecord>;
export type Pass = NonNullable<StageRecord['pass']>;
export type JobState = z.output<typeof jobState>;

export async function readJobState(store: BookmarkView, ignoresDamage = false): Promise<JobState> {
  const text = await store.read();
  const json = parseJson(text ?? '');
  refuseNewerBookmark(json, store.name);
  const { data, error } = jobState.safeParse(json);
  for (const { pass } of data?.stages ?? []) {
    refuseNewerBookmark(pass?.bookmark, store.name);
    const spool = spoolOf(pass);
    if (spool) await refuseNewerSpool(spool);
  }
  if (data) return data;
  const wrong = (cause: string, remedy: string) =>
    new MirrorError(`the bookmark ${store.name} ${cause}.`, remedy, ExitCode.usage);
  if (versionIn(json) !== undefined)
    throw wrong('is that of a mirror, not of a job', 'Give the job another --bookmarkFile.');
  if (text === undefined || ignoresDamage) return { jobVersion: VERSIONS.jobBookmark, stages: [] };
  const [issue] = error.issues;
  throw wrong(
    `is damaged: ${json === undefined ? 'it is cut off or is not JSON' : `${issue?.path.join('.')}: ${issue?.message}`}`,
    'Nothing was written. Put a good copy of it back, or start the job again with --forceDump.',
  );
}

export const engineStateOf = (pass: Pass, where: string): State =>
  parseState(JSON.stringify(pass.bookmark ?? null), where);

export const spoolOf = (pass: Pass | undefined): string | undefined =>
  z.object({ spool: z.string() }).safeParse(pass?.bookmark).data?.spool;

export const isCopying = ({ pass }: StageRecord, where: string): boolean =>
  pass !== undefined && [...engineStateOf(pass, where).collections.values()].some(({ options }) => options);

/** Requests are the job's to answer. */
const NO_REQUESTS: Pick<Inbox, 'first'> = { first: async () => undefined };

export class JobBookmark {
  private readonly inTurn = pLimit(1);

  constructor(
    readonly store: BookmarkStore,
    readonly state: JobState,
    private readonly presentRun: () => RunRecord | undefined,
  ) {}

  stage(name: string): StageRecord | undefined {
    return this.state.stages.find((stage) => stage.name === name);
  }

  readonly save = (): Promise<void> =>
    this.inTurn(() => {
      const run = this.presentRun();
      this.state.run = run && { ...run, end: new Date().toISOString() };
      return this.store.write(`${JSON.stringify(z.encode(jobState, this.state), null, 2)}\n`);
    });

  /** Where the engine keeps its bookmark during that pass. */
  storeOf(pass: Pass, cursors: Cursors | undefined): BookmarkStore {
    const { name, spoolPath, inbox } = this.store;
    return {
      name,
      spoolPath,
      inbox: { ...inbox, ...NO_REQUESTS },
      read: async () => JSON.stringify(pass.bookmark),
      write: (text) => {
        pass.bookmark = JSON.parse(text);
        const position = cursors && engineStateOf(pass, name).position;
        if (position !== undefined) pass.cursor = cursors?.at(position);
        if (position !== undefined) cursors?.forgetBefore(position);
        return this.save();
      },
      confirm: () => this.store.confirm(),
      close: () => this.store.close(),
    };
  }
}

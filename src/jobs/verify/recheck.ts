/** Beside a running realtime job, a difference may only be a change on its way. */
import type { BookmarkPlace } from '../../bookmark/bookmark.js';
import { identityOf } from '../../bson/key.js';
import { pause, scoped } from '../../engine/concurrency.js';
import type { Position } from '../../engine/position.js';
import type { Query } from '../contracts.js';
import { storedNameOf } from '../job.js';
import { engineStateOf, readJobState } from '../record.js';
import type { Session, Work } from '../work.js';
import { BY_ID, Keys } from '../write/keys.js';
import type { Judge, Judgement } from './judge.js';
import type { Suspects } from './suspects.js';

/** A stage that is being verified. */
export interface Case extends Work {
  readonly query: Query;
  readonly judge: Judge;
  readonly suspects: Suspects;
  /** The source's position when the scan began. */
  readonly began: Position;
}

const ROUNDS = 3;
const POLL_MS = 100;

export async function recheck(session: Session, subject: Case, place: BookmarkPlace): Promise<void> {
  const { input, query, judge, suspects } = subject;
  for (let round = 1; round <= ROUNDS && suspects.standing().length + suspects.extras.size > 0; round++) {
    if (!(await waitForJob(session, subject, place))) return;
    const before = new Map(suspects.open);
    suspects.open.clear();
    for await (const documents of input.current(
      [...before.values()].map(({ key }) => key),
      query,
    )) {
      for (const judgement of await judge.judge(documents))
        suspects.add(judgement, round === ROUNDS ? before.get(identityOf(judgement.document))?.digest : undefined);
    }
    await scoped(session.stop, (signal) => recheckExtras(subject, signal));
    session.stop.throwIfAborted();
  }
}

/** Resolves to whether the job has applied all that the source has now. */
async function waitForJob(
  { settings, tracker, stop }: Session,
  { stage, input }: Case,
  place: BookmarkPlace,
): Promise<boolean> {
  const now = await input.sourceOf({}).now();
  if (await place.isHeld()) tracker.info('waiting for the job to catch up, to look at the differences again');
  let seen = { mark: '', at: performance.now() };
  while (await place.isHeld()) {
    const { stages, run } = await readJobState(place);
    const pass = stages.find(({ name }) => name === stage.name)?.pass;
    const state = pass && engineStateOf(pass, place.name);
    if (state && state.position >= now && ![...state.collections.values()].some(({ options }) => options)) return true;
    const mark = `${state?.position} ${run?.read}`;
    if (mark !== seen.mark) seen = { mark, at: performance.now() };
    if (performance.now() - seen.at > (settings.settleMS ?? 60_000)) {
      tracker.warn('the job makes no progress, so changes that it has yet to apply count as differences.');
      return false;
    }
    await pause(POLL_MS, stop);
    stop.throwIfAborted();
  }
  return false;
}

/** One may have been deleted since, or have come from a document that the scan had passed. */
async function recheckExtras(subject: Case, signal: AbortSignal): Promise<void> {
  const { input, table, query, judge, suspects } = subject;
  const { extras } = suspects;
  for (const [key, found] of await new Keys(table, BY_ID).lookUp([...extras.values()]))
    if (found.length === 0) extras.delete(identityOf(key));
  const homesOf = ({ agreed, faults }: Judgement) => [...agreed, ...faults.flatMap(({ pair }) => pair?.found ?? [])];
  for await (const keys of extras.size > 0 ? changedKeys(subject, signal) : []) {
    for await (const documents of input.current(keys, query))
      for (const home of (await judge.judge(documents)).flatMap(homesOf)) extras.delete(identityOf(home));
  }
}

async function* changedKeys({ stage, input, began }: Case, signal: AbortSignal): AsyncGenerator<Buffer[]> {
  const source = input.sourceOf({});
  const now = await source.now();
  let after = began;
  for await (const page of after < now ? source.log(after, signal) : []) {
    for (const { documents, complete, reach, last } of source.decode(page, after, now)) {
      if (complete) after = reach;
      yield documents.flatMap(({ namespace, kind, key }) =>
        namespace === storedNameOf(stage.source) && kind !== 'delete' ? key : [],
      );
      if (last) return;
    }
  }
}

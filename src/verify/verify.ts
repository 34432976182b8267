/** `mirror verify`: one pass over everything, from a checkpoint if there is one. */
import pLimit from 'p-limit';
import { scoped, settle } from '../engine/concurrency.js';
import { CREW_COLLECTIONS, type Crew } from '../engine/crew.js';
import type { CollectionProgress } from '../engine/progress.js';
import { retrying } from '../engine/retry.js';
import { talliesOf } from '../engine/tallies.js';
import type { Checkpoint, Entry } from './checkpoint.js';
import { exampleOf } from './examples.js';
import { blankEntry, count, type Report, reportOf } from './report.js';
import { type Part, Scanner } from './scan.js';
import { survey } from './survey.js';
import { type Finding, type Subject, SubjectGone, type Verifier } from './verifier.js';

const EXAMPLES_PER_COLLECTION = 5;
/** A collection that is dropped and made again during this many passes is left unverified. */
const MAX_PASSES = 3;
/** More than are compared at once, since some only wait for a recheck. */
const OPEN_COLLECTIONS = 16;

/** Resolves to nothing if stopped. */
export async function verify(verifier: Verifier, checkpoint: Checkpoint, crew?: Crew): Promise<Report | undefined> {
  const { options, signal } = verifier;
  try {
    const attempt = () =>
      scoped(signal, (inner, abort) => verifyAll({ ...verifier, signal: inner }, checkpoint, crew, abort));
    const findings = await retrying(attempt, options.retryForMS, verifier, signal).catch((error: unknown) =>
      signal.aborted && error === signal.reason ? undefined : Promise.reject(error),
    );
    if (!findings) return void (await checkpoint.save());
    await checkpoint.discard();
    checkpoint.file?.append(findings);
    return reportOf(checkpoint.entries.values(), findings);
  } catch (error) {
    if (checkpoint.entries.size > 0) await checkpoint.save();
    throw error;
  } finally {
    checkpoint.file?.close();
  }
}

/** Resolves to the findings that are not about documents. */
async function verifyAll(
  verifier: Verifier,
  checkpoint: Checkpoint,
  crew: Crew | undefined,
  abort: () => void,
): Promise<Finding[]> {
  const { progress } = verifier;
  const scanner = new Scanner(verifier, crew);
  let findings: Finding[] = [];
  let gone: Subject[] | undefined;
  progress.copies.clear();
  for (let pass = 1; pass <= MAX_PASSES && gone?.length !== 0; pass++) {
    const only = gone && new Set(gone.flatMap(({ source }) => [source.id, source.source]));
    const { subjects, findings: found } = await survey(verifier, only);
    findings = [...findings.filter(({ source }) => !only?.has(source)), ...found];
    const byId = new Map(subjects.map((subject) => [subject.source.id, subject]));
    const isStale = (entry: Entry) =>
      only && !only.has(entry.id) && !byId.has(entry.id) ? false : !isResumable(entry, byId.get(entry.id));
    await checkpoint.forget([...checkpoint.entries.values()].filter(isStale));

    const work = subjects.map((subject) => {
      const { id } = subject.source;
      const entry = checkpoint.entries.get(id) ?? { ...blankEntry(id, subject.names), copyId: subject.copy?.id };
      checkpoint.entries.set(id, entry);
      progress.copies.delete(id);
      return { ...subject.source, subject, entry, copied: { documents: entry.documents, bytes: entry.bytes } };
    });
    const tallies = await talliesOf(verifier, work);
    const { documents, differences, unverified } = reportOf(checkpoint.entries.values(), findings);
    progress.verification = { phase: 'scanning', documents, differences, unverified, queued: 0 };
    progress.enter('verify');
    const lost: Subject[] = [];
    const limit = pLimit(crew ? CREW_COLLECTIONS : OPEN_COLLECTIONS);
    const verifyOne = ({ collection: { subject, entry }, tally }: (typeof tallies)[number]) =>
      verifyCollection(verifier, scanner, checkpoint, subject, entry, tally).catch((error: unknown) =>
        error instanceof SubjectGone ? lost.push(subject) : Promise.reject(error),
      );
    await settle(
      tallies.map((one) => limit(verifyOne, one)),
      abort,
    );
    gone = lost;
  }
  return [
    ...findings,
    ...(gone ?? []).map(({ names }): Finding => ({ ...names, subject: 'collection', kind: 'unverified' })),
  ];
}

function isResumable({ copyId, source, ranges }: Entry, subject: Subject | undefined): boolean {
  if (!subject || subject.copy?.id !== copyId || subject.names.source !== source) return false;
  return subject.isRanged || ranges?.length === 0;
}

async function verifyCollection(
  verifier: Verifier,
  scanner: Scanner,
  checkpoint: Checkpoint,
  subject: Subject,
  entry: Entry,
  tally: CollectionProgress,
): Promise<void> {
  const { progress, signal } = verifier;
  signal.throwIfAborted();
  entry.ranges ??= await scanner.split(subject, tally.size);
  const verifyRange = async (range: NonNullable<Entry['ranges']>[number]) => {
    const end = () => {
      entry.ranges = entry.ranges?.filter((other) => other !== range);
    };
    await scanner.range(subject, range, tally.size, async ({ documents, bytes, findings, next }: Part) => {
      const examples = [];
      for (const finding of findings.slice(0, Math.max(EXAMPLES_PER_COLLECTION - entry.examples.length, 0))) {
        examples.push(...(await exampleOf(verifier, subject, finding)));
      }
      // From here on nothing waits, so a checkpoint has all of this part or none.
      const news = count(entry, findings);
      checkpoint.file?.append(news);
      entry.examples = [...entry.examples, ...examples].slice(0, EXAMPLES_PER_COLLECTION);
      for (const counter of [entry, tally]) {
        counter.documents += documents;
        counter.bytes += bytes;
      }
      if (next) range.next = next;
      else if (subject.isRanged) end();
      tally.state = 'copying';
      progress.verified(documents, news);
      checkpoint.saveIfDue();
    });
    end();
  };
  await settle(entry.ranges.map(verifyRange));
  tally.state = 'done';
}

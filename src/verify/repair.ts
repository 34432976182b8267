/**
 * `mirror repair`: brings what a mismatches file lists to the source's present state, and confirms it. Collections come
 * first, with the indexes that could refuse or expire documents; then extra documents, which may hold the unique keys
 * of the others; and new indexes last.
 */
import type { Repair } from '../bookmark/repair-request.js';
import { MB } from '../common/units.js';
import { pause } from '../engine/concurrency.js';
import type { Entry } from './checkpoint.js';
import { type Listing, listingsOf } from './listings.js';
import { type BookmarkAccess, mend } from './mender.js';
import { readMismatches } from './mismatch-file.js';
import { guardRepair } from './preconditions.js';
import { blankEntry, count, type Report, reportOf } from './report.js';
import { type Part, Scanner } from './scan.js';
import { type Survey, survey } from './survey.js';
import { type Finding, type Subject, SubjectGone, type Verifier } from './verifier.js';

const BATCH = { keys: 10_000, bytes: 2 * MB };
/** Documents that are still different get another try, up to this many of them. */
const MAX_LEFTOVERS = 50_000;
const BUILD_POLL_MS = 500;

export interface RepairReport {
  /** Lines of the file. */
  readonly listed: number;
  /** What the confirmation still finds. */
  readonly left: Report;
}

export async function repair(
  verifier: Verifier,
  bookmark: BookmarkAccess | undefined,
  path: string,
): Promise<RepairReport> {
  const { listings, listed } = await listingsOf(verifier, path);
  if (listed > 0) await guardRepair(verifier, new Set(listings.keys()));
  verifier.progress.enter('repair');
  return { listed, left: await new Repairing(verifier, bookmark, path, listings).all() };
}

class Repairing {
  private readonly scanner: Scanner;
  private readonly entries = new Map<string, Entry>();
  private readonly leftovers = new Map<Subject, Finding[]>();
  private leftoverCount = 0;

  constructor(
    private readonly verifier: Verifier,
    private readonly bookmark: BookmarkAccess | undefined,
    private readonly path: string,
    private readonly listings: ReadonlyMap<string, Listing>,
  ) {
    this.scanner = new Scanner(verifier);
  }

  async all(): Promise<Report> {
    if (this.listings.size === 0) return reportOf([], []);
    const first = await this.survey();
    this.warnOfUnknown(first);
    const capped = first.subjects.filter((subject) => this.isCappedToCopy(subject));
    await this.send([
      ...this.structural(first),
      ...this.indexRepairs(first, ({ kind, options }) => kind === 'extra' || options?.join() === 'expireAfterSeconds'),
      ...capped.map((subject): Repair => ({ kind: 'order', ...refer(subject) })),
    ]);
    // A mirror copies only once it has answered, and the next survey waits for that.
    const second = await this.survey();
    const copies = new Map(first.subjects.map(({ source, copy }) => [source.id, copy?.id]));
    const isCopiedAnew = ({ source, copy }: Subject) => copies.get(source.id) !== copy?.id || source.kind === 'capped';
    const mendable = second.subjects.filter((subject) => subject.copy && !isCopiedAnew(subject));
    for (const wantsExtras of [true, false]) await this.documents(mendable, wantsExtras);
    for (const subject of mendable) if (this.listings.get(subject.names.source)?.isWhole) await this.mendWhole(subject);
    await this.retryLeftovers();
    // A unique index that cannot be built would stop a running mirror.
    const unsound = new Set([...this.leftovers.keys()].map(({ names }) => names.source));
    const indexRepairs = this.indexRepairs(second, ({ source }) => !unsound.has(source));
    await this.send(indexRepairs);

    for (const [subject, findings] of this.leftovers) count(this.entryOf(subject), findings);
    const unmended = second.subjects.filter((subject) => isCopiedAnew(subject) || !subject.copy);
    for (const subject of unmended)
      await this.scan(subject, ({ findings }) => void count(this.entryOf(subject), findings));
    return reportOf(this.entries.values(), await this.lastSurvey(indexRepairs));
  }

  /** Keeps only the findings that are listed, or that kept a listed namespace from being looked at. */
  private async survey(): Promise<Survey> {
    const result = await survey(this.verifier, new Set(this.listings.keys()));
    const capped = new Set(result.subjects.filter((one) => this.isCappedToCopy(one)).map(({ names }) => names.source));
    const mayLackIndexes = (source: string) => capped.has(source) || this.listings.get(source)?.isWhole;
    const isListed = ({ source, subject, name, kind }: Finding) =>
      kind === 'unverified' ||
      (subject === 'collection' && kind !== 'extra') ||
      (subject === 'index' && kind === 'missing' && mayLackIndexes(source)) ||
      this.listings.get(source)?.others.some((line) => line.subject === subject && line.name === name);
    return { ...result, findings: result.findings.filter(isListed) };
  }

  private warnOfUnknown({ subjects }: Survey): void {
    const known = new Set(subjects.map(({ names }) => names.source));
    for (const [namespace, { hasDocuments }] of this.listings) {
      if (hasDocuments && !known.has(namespace))
        this.verifier.log.warn(`the source has no collection ${namespace}, so its listed documents are passed over.`);
    }
  }

  private isCappedToCopy({ names, source, copy }: Subject): boolean {
    const listing = this.listings.get(names.source);
    const isListed =
      listing?.hasDocuments || listing?.isWhole || listing?.others.some(({ subject }) => subject === 'order');
    return source.kind === 'capped' && copy?.kind === 'capped' && isListed === true;
  }

  private structural({ subjects, findings }: Survey): Repair[] {
    const { options, log } = this.verifier;
    const repairs: Repair[] = [];
    for (const { source: namespace, destination, subject, kind } of findings) {
      if ((subject !== 'view' && subject !== 'collection') || kind === 'unverified') continue;
      if (kind === 'extra' && subject === 'collection' && !options.dropExtras) {
        log.warn(`only the destination has ${destination}: left as it is. --dropExtras drops it.`);
      } else if (kind === 'extra') repairs.push({ kind: 'drop', namespace });
      else if (subject === 'view') repairs.push({ kind: 'view', namespace, mayDrop: options.dropExtras });
    }
    for (const one of subjects) {
      const own = findings.filter(({ source, kind }) => source === one.names.source && kind !== 'pending');
      const names = own.flatMap(({ subject, name }) => (subject === 'option' && name ? name : []));
      if (!one.copy || names.length > 0) repairs.push({ kind: 'schema', ...refer(one), options: names, indexes: [] });
    }
    return repairs;
  }

  private indexRepairs({ subjects, findings }: Survey, isWanted: (finding: Finding) => boolean): Repair[] {
    const wanted = findings.filter((one) => one.subject === 'index' && one.kind !== 'pending' && isWanted(one));
    return subjects.flatMap((subject): Repair[] => {
      const indexes = wanted.flatMap(({ source, name }) => (source === subject.names.source && name ? name : []));
      return indexes.length > 0 ? [{ kind: 'schema', ...refer(subject), options: [], indexes }] : [];
    });
  }

  private async documents(subjects: readonly Subject[], wantsExtras: boolean): Promise<void> {
    const byName = new Map(subjects.map((subject) => [subject.names.source, subject]));
    const batch = new Map<Subject, Buffer[]>();
    let [keys, bytes] = [0, 0];
    for await (const { source, kind, key } of readMismatches(this.path)) {
      const subject = byName.get(source);
      if (!subject || !key || (kind === 'extra') !== wantsExtras) continue;
      if (!batch.get(subject)?.push(key)) batch.set(subject, [key]);
      [keys, bytes] = [keys + 1, bytes + key.length];
      if (keys < BATCH.keys && bytes < BATCH.bytes) continue;
      await this.mendAndConfirm(batch);
      batch.clear();
      [keys, bytes] = [0, 0];
    }
    await this.mendAndConfirm(batch);
  }

  private async mendAndConfirm(batch: ReadonlyMap<Subject, Buffer[]>): Promise<void> {
    const { progress } = this.verifier;
    await this.send([...batch].map(([subject, keys]) => ({ kind: 'documents', ...refer(subject), keys })));
    for (const [subject, keys] of batch) {
      const findings = await this.scanner.rechecker.documents(subject, keys).catch((error: unknown) => {
        if (!(error instanceof SubjectGone)) throw error;
        return keys.map((key): Finding => ({ ...subject.names, subject: 'document', kind: 'unverified', key }));
      });
      progress.documents += keys.length - findings.length;
      progress.advanced();
      if (findings.length === 0) continue;
      const fits = this.leftoverCount + findings.length <= MAX_LEFTOVERS;
      this.leftovers.set(subject, (this.leftovers.get(subject) ?? []).concat(fits ? findings : []));
      if (fits) this.leftoverCount += findings.length;
      else count(this.entryOf(subject), findings);
    }
  }

  /** Together, so that documents which hold each other's unique keys can be exchanged. */
  private async retryLeftovers(): Promise<void> {
    const again = new Map(
      [...this.leftovers].map(([subject, findings]) => [subject, findings.flatMap(({ key }) => key ?? [])]),
    );
    for (const subject of again.keys()) if (!this.entries.has(subject.source.id)) this.leftovers.delete(subject);
    for (const subject of this.leftovers.keys()) this.leftovers.set(subject, []);
    this.leftoverCount = 0;
    await this.mendAndConfirm(again);
  }

  private mendWhole(subject: Subject): Promise<void> {
    return this.scan(subject, async ({ findings }) => {
      const keys = findings.flatMap(({ key }) => key ?? []);
      if (keys.length > 0) await this.mendAndConfirm(new Map([[subject, keys]]));
    });
  }

  private async scan(subject: Subject, record: (part: Part) => Promise<void> | void): Promise<void> {
    try {
      const size = await this.verifier.source.measure(subject.source);
      for (const range of await this.scanner.split(subject, size))
        await this.scanner.range(subject, range, size, record);
    } catch (error) {
      if (!(error instanceof SubjectGone)) throw error;
      this.entryOf(subject).counts.unverified++;
    }
  }

  /** A mirror builds in the background, and an index is confirmed only once it is there. */
  private async lastSurvey(repairs: readonly Repair[]): Promise<Finding[]> {
    const { follower, signal } = this.verifier;
    const isAwaited = ({ source, name = '', kind, options }: Finding) =>
      kind === 'pending' &&
      !options &&
      repairs.some((one) => one.kind === 'schema' && one.namespace === source && one.indexes.includes(name));
    for (; ; await pause(BUILD_POLL_MS, signal)) {
      signal.throwIfAborted();
      const { isRunning } = await follower.look();
      const { findings } = await this.survey();
      if (!isRunning) return findings.map((one) => (isAwaited(one) ? { ...one, kind: 'missing' } : one));
      if (!findings.some(isAwaited)) return findings;
    }
  }

  private entryOf({ source: { id }, names }: Subject): Entry {
    const entry = this.entries.get(id) ?? blankEntry(id, names);
    this.entries.set(id, entry);
    return entry;
  }

  private send(repairs: readonly Repair[]): Promise<void> {
    return mend(this.verifier, this.bookmark, repairs);
  }
}

const refer = ({ source }: Subject) => ({ namespace: source.source, id: source.id });

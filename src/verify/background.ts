/** `--verify`: scans everything once the mirror has caught up, and from then on rechecks what changes. */
import type { Collection } from '../bookmark/format.js';
import { toExtendedJson } from '../bson/extended-json.js';
import { identityOf, idOf, keyOf } from '../bson/key.js';
import type { DocumentChange } from '../engine/changes.js';
import { pause, scoped } from '../engine/concurrency.js';
import type { Companion, Context } from '../engine/context.js';
import { Limits } from '../engine/limits.js';
import { Progress, type Verification } from '../engine/progress.js';
import { retrying } from '../engine/retry.js';
import { Follower } from './follower.js';
import type { MismatchWriter } from './mismatch-file.js';
import { Scanner } from './scan.js';
import { survey } from './survey.js';
import { type Finding, type Subject, SubjectGone, type Verifier, type VerifyOptions } from './verifier.js';

const INTERVAL_MS = 500;
const POLL_MS = 10;
const SURVEY_INTERVAL_MS = 60_000;
/** Of its time that it may spend on catalogs, however often the schema changes. */
const SURVEY_SHARE = 0.1;
/** Beyond this many changed keys, a collection is scanned again instead. Beyond as many differences, they are only counted. */
const MAX_KEYS = 50_000;
const RECHECK_KEYS = 5000;
const MAX_WARNINGS = 20;

/** What is known of one collection. */
interface Watched {
  readonly subject: Subject;
  isScanned: boolean;
  /** By identity, as are the findings. */
  readonly changed: Map<string, Buffer>;
  readonly findings: Map<string, Finding>;
  uncounted: number;
}

export class BackgroundVerifier implements Companion {
  isDone = false;
  hasScanned = false;
  /** How many verdicts have been asked for, and how many of those a whole step has followed. */
  private readonly verdicts = { asked: 0, answered: 0 };
  private context: Context | undefined;
  private readonly watched = new Map<string, Watched>();
  private schemaFindings: Finding[] = [];
  private surveyAt = { earliest: 0, latest: 0 };
  private phase: Verification['phase'] = 'waiting';
  private documents = 0;
  private queued = 0;
  private readonly warnings: string[] = [];

  constructor(
    private readonly verify: VerifyOptions,
    private readonly progress: Progress,
    private readonly file: MismatchWriter | undefined,
  ) {
    this.publish();
  }

  applied(changes: ReadonlyMap<Collection, readonly DocumentChange[]>): void {
    for (const [{ id }, list] of changes) {
      const watched = this.watched.get(id);
      if (watched?.isScanned) for (const change of list) this.queue(watched, change.identity, () => keyOf(change.key));
    }
    if (this.progress.verification) this.progress.verification = { ...this.progress.verification, queued: this.queued };
  }

  /** A repair counts as one too. */
  schemaChanged(): void {
    this.surveyAt.latest = 0;
  }

  async start(context: Context, stop: AbortSignal): Promise<void> {
    this.context = context;
    // Its failures are its own: they do not make the mirror any less ready.
    const own = { progress: new Progress(), log: context.log };
    while (!stop.aborted && !this.isDone) {
      await retrying(
        () => scoped(stop, (signal) => this.step(this.verifierOf(context, signal))),
        context.options.retryForMS,
        own,
        stop,
      );
      if (context.options.once) this.isDone = true;
      const restUntil = performance.now() + INTERVAL_MS;
      const isAsked = () => this.verdicts.answered < this.verdicts.asked;
      while (!this.isDone && !stop.aborted && !isAsked() && performance.now() < restUntil) await pause(POLL_MS, stop);
    }
  }

  async verdict(signal: AbortSignal): Promise<Verification | undefined> {
    const asked = ++this.verdicts.asked;
    while (!signal.aborted && this.verdicts.answered < asked) await pause(POLL_MS, signal);
    return signal.aborted ? undefined : this.progress.verification;
  }

  /** What was pending is built by now. The source may have moved on, and then the earlier look stands. */
  async conclude(stop: AbortSignal): Promise<void> {
    const { context } = this;
    const final = context && (await scoped(stop, (signal) => survey(this.verifierOf(context, signal, 0))));
    if (!final) return;
    const moved = new Set(final.findings.flatMap(({ source, kind }) => (kind === 'unverified' ? source : [])));
    this.setSchemaFindings([
      ...this.schemaFindings.filter(({ source }) => moved.has(source)),
      ...final.findings.filter(({ source }) => !moved.has(source)),
    ]);
  }

  private verifierOf(context: Context, signal: AbortSignal, settleMS = this.verify.settleMS): Verifier {
    const look = async () => ({ state: context.bookmark.state, isRunning: true });
    const follower = new Follower(context.source, look, { maxLagMS: 0, settleMS }, signal);
    const limits = new Limits({ ...context.limits.options, parallel: 1 });
    const options = { ...context.options, percent: context.bookmark.state.percent };
    return { ...context, options, limits, verify: this.verify, follower, signal };
  }

  private async step(verifier: Verifier): Promise<void> {
    const scanner = new Scanner(verifier);
    const { earliest, latest } = this.surveyAt;
    const { asked, answered } = this.verdicts;
    if (asked > answered || performance.now() >= Math.max(earliest, latest)) await this.survey(verifier);
    let isWhole = true;
    for (const watched of [...this.watched.values()]) {
      await (watched.isScanned ? this.recheck(scanner, watched) : this.scan(verifier, scanner, watched)).catch(
        (error: unknown) => {
          if (!(error instanceof SubjectGone)) throw error;
          this.forget(watched);
          this.schemaChanged();
          isWhole = false;
          // In a bounded run there is no later look.
          if (verifier.options.once)
            this.schemaFindings.push({ ...watched.subject.names, subject: 'collection', kind: 'unverified' });
        },
      );
    }
    verifier.signal.throwIfAborted();
    this.phase = 'rechecking';
    this.publish();
    if (!isWhole) return;
    this.hasScanned = true;
    this.verdicts.answered = asked;
  }

  private async survey(verifier: Verifier): Promise<void> {
    const began = performance.now();
    this.surveyAt = { earliest: 0, latest: began + SURVEY_INTERVAL_MS };
    const { subjects, findings } = await survey(verifier).catch((error: unknown) => {
      this.schemaChanged();
      throw error;
    });
    this.surveyAt.earliest = began + Math.min((performance.now() - began) / SURVEY_SHARE, SURVEY_INTERVAL_MS);
    const present = new Map(subjects.map((subject) => [subject.source.id, subject]));
    for (const [id, watched] of this.watched) {
      const subject = present.get(id);
      const isSame =
        subject &&
        subject.copy?.id === watched.subject.copy?.id &&
        subject.names.source === watched.subject.names.source;
      if (!isSame) this.forget(watched);
      else for (const [identity, { key }] of watched.findings) if (key) this.queue(watched, identity, () => key);
    }
    for (const [id, subject] of present) {
      if (!this.watched.has(id))
        this.watched.set(id, { subject, isScanned: false, changed: new Map(), findings: new Map(), uncounted: 0 });
    }
    if (findings.some(({ kind }) => kind === 'unverified' || kind === 'pending'))
      this.surveyAt.latest = began + SURVEY_INTERVAL_MS / 10;
    this.setSchemaFindings(findings);
  }

  private async scan(verifier: Verifier, scanner: Scanner, watched: Watched): Promise<void> {
    const { subject } = watched;
    const size = await verifier.source.measure(subject.source);
    const stale = new Set(watched.findings.keys());
    this.phase = 'scanning';
    // From now on its changes are queued, since the scan may have passed them.
    Object.assign(watched, { isScanned: true, uncounted: 0 });
    try {
      for (const range of await scanner.split(subject, size)) {
        await scanner.range(subject, range, size, ({ documents, findings }) => {
          for (const identity of this.note(watched, documents, findings)) stale.delete(identity);
        });
      }
    } catch (error) {
      watched.isScanned = false;
      throw error;
    }
    for (const identity of stale) watched.findings.delete(identity);
  }

  private async recheck(scanner: Scanner, watched: Watched): Promise<void> {
    const all = [...watched.changed];
    for (let start = 0; start < all.length; start += RECHECK_KEYS) {
      const some = all.slice(start, start + RECHECK_KEYS);
      for (const [identity] of some) if (watched.changed.delete(identity)) this.queued--;
      const findings = await scanner.rechecker
        .documents(
          watched.subject,
          some.map(([, key]) => key),
        )
        .catch((error: unknown) => {
          for (const [identity, key] of some) this.queue(watched, identity, () => key);
          throw error;
        });
      const still = new Set(this.note(watched, some.length, findings));
      for (const [identity] of some) if (!still.has(identity)) watched.findings.delete(identity);
    }
  }

  /** Returns the findings' identities. */
  private note(watched: Watched, documents: number, findings: readonly Finding[]): string[] {
    this.documents += documents;
    let kept = [...this.watched.values()].reduce((sum, one) => sum + one.findings.size, 0);
    const identities = findings.map((finding) => {
      const { key, kind } = finding;
      const identity = key ? identityOf(key) : 'order';
      if (watched.findings.get(identity)?.kind !== kind) this.announce(finding);
      if (watched.findings.has(identity) || kept++ < MAX_KEYS) watched.findings.set(identity, finding);
      else watched.uncounted++;
      if (key && kind === 'unverified') this.queue(watched, identity, () => key);
      return identity;
    });
    this.publish();
    return identities;
  }

  private setSchemaFindings(findings: Finding[]): void {
    const known = new Set(this.schemaFindings.map((one) => JSON.stringify(one)));
    for (const finding of findings)
      if (finding.kind !== 'pending' && !known.has(JSON.stringify(finding))) this.announce(finding);
    this.schemaFindings = findings;
    this.publish();
  }

  private announce(finding: Finding): void {
    const { destination, subject, kind, key, name } = finding;
    this.file?.append([finding]);
    if (kind === 'unverified' || this.warnings.length >= MAX_WARNINGS) return;
    const what = `${subject}${key ? ` ${toExtendedJson(idOf(key)).slice(0, 200)}` : name ? ` ${name}` : ''}`;
    const warning = `${destination} differs from the source: the ${what} is ${kind}. mirror verify --repair mends it.`;
    this.warnings.push(warning);
    this.context?.log.warn(warning);
  }

  private queue(watched: Watched, identity: string, key: () => Buffer): void {
    if (!watched.isScanned || watched.changed.has(identity)) return;
    watched.changed.set(identity, key());
    if (++this.queued <= MAX_KEYS) return;
    const [fullest = watched] = [...this.watched.values()].sort((a, b) => b.changed.size - a.changed.size);
    this.queued -= fullest.changed.size;
    fullest.changed.clear();
    fullest.isScanned = false;
  }

  private forget(watched: Watched): void {
    this.queued -= watched.changed.size;
    this.watched.delete(watched.subject.source.id);
  }

  private publish(): void {
    const { phase, documents, queued } = this;
    const found = [...this.watched.values()].filter(({ findings, uncounted }) => findings.size + uncounted > 0);
    const counted = [this.schemaFindings, ...found.map(({ findings }) => [...findings.values()])].flat();
    const [unverified = 0, pending = 0] = ['unverified', 'pending'].map(
      (kind) => counted.filter((one) => one.kind === kind).length,
    );
    const differences =
      counted.length - unverified - pending + found.reduce((sum, { uncounted }) => sum + uncounted, 0);
    if (differences === 0) for (const warning of this.warnings) this.context?.log.withdraw?.(warning);
    const scannedCollections = [...this.watched.values()].filter(({ isScanned }) => isScanned).length;
    const counts = { documents, differences, unverified, queued, scannedCollections, collections: this.watched.size };
    this.progress.verification = { phase, ...counts };
  }
}

/**
 * Two reads at two moments prove nothing while the source is written. The source's log says which it is:
 *
 * - A document that nothing changed since the destination's position must be equal. If it is not, that is final.
 * - Any other is read again and the destination given time to pass that reading. It must then be one of the versions
 *   that the log leads to from there on, which settles even a document that never stops changing.
 */
import { hash } from 'node:crypto';
import pLimit from 'p-limit';
import { identityOf } from '../bson/key.js';
import { inNameOrder } from '../bson/name-order.js';
import { MB } from '../common/units.js';
import { Budget } from '../engine/budget.js';
import type { ChangeBatch, DocumentChange } from '../engine/changes.js';
import type { Reader, Stored } from '../engine/contracts.js';
import { earlier, later, type Position } from '../engine/position.js';
import { isCopied, isNear, type Mark } from './follower.js';
import { visitRecent } from './recent-changes.js';
import { Trace } from './trace.js';
import { type Finding, type Subject, SubjectGone, type Verifier } from './verifier.js';

/** Rounds that settle nothing, before the rest is left unverified. */
const MAX_IDLE_ROUNDS = 5;
/** Of the documents that wait for the destination: in one round, and in all rounds at once. */
const ROUND_BYTES = 4 * MB;
const WAITING_BYTES = 24 * MB;

interface Suspect {
  readonly key: Buffer;
  size: number;
  /** The mirror's era in which it last matched no version. */
  struckIn?: string | undefined;
}

interface Seen {
  readonly digest: string;
  readonly size: number;
  readonly document?: Buffer | undefined;
}

interface Sight {
  readonly documents: Map<string, Seen>;
  readonly from: Position;
  readonly to: Position;
}

export class Rechecker {
  private readonly limitReads = pLimit(2);
  private readonly memory: Budget;

  constructor(private readonly verifier: Verifier) {
    this.memory = new Budget(WAITING_BYTES, verifier.signal);
  }

  /** Those of the keys that are really different, or cannot be told. */
  async documents(subject: Subject, keys: readonly Buffer[]): Promise<Finding[]> {
    const open = new Map(keys.map((key): [string, Suspect] => [identityOf(key), { key, size: 0 }]));
    const findings: Finding[] = [];
    const settle = (identity: string, kind?: Finding['kind']) => {
      if (kind) findings.push({ ...subject.names, subject: 'document', kind, key: open.get(identity)?.key });
      open.delete(identity);
    };
    if (open.size > 0) await this.round(subject, new Map(open), false, settle);
    for (let idle = 0; open.size > 0 && idle < MAX_IDLE_ROUNDS; ) {
      const before = open.size;
      const { suspects, bytes } = firstOf(open);
      await this.memory.take(bytes);
      const hasPassed = await this.round(subject, suspects, true, settle).finally(() => this.memory.adjust(-bytes));
      if (!hasPassed) break;
      idle = open.size < before ? 0 : idle + 1;
    }
    for (const identity of [...open.keys()]) settle(identity, 'unverified');
    return findings;
  }

  /** Whether two neighbours in a capped collection are really the other way round in its copy. */
  async order(subject: Subject, keys: readonly [Buffer, Buffer]): Promise<Finding | undefined> {
    const { source, destination, follower } = this.verifier;
    const identities = keys.map(identityOf);
    const directionIn = async (reader: Reader, stored: Stored | undefined, after: Position) => {
      const places = stored && (await reader.places(stored, keys, after));
      const [first, second] = identities.map((identity) => places?.get(identity));
      return first === undefined || second === undefined ? 0 : Math.sign(second - first);
    };
    for (let round = 0, mark = await follower.mark(subject.source.id); round < MAX_IDLE_ROUNDS; round++) {
      const at = await source.now();
      const ours = await directionIn(source, subject.source, at);
      if (ours * (await directionIn(destination.reader, subject.copy, 0n)) >= 0) return undefined;
      let isMoved = false;
      const isKnown = await this.visit(subject, mark, at, ({ kind, identity }) => {
        isMoved ||= kind === 'insert' && identities.includes(identity);
      });
      if (isKnown && !isMoved) return { ...subject.names, subject: 'order', kind: 'different' };
      mark = await follower.passed(await source.now(), [subject.source.id]);
    }
    return { ...subject.names, subject: 'order', kind: 'unverified' };
  }

  /** Resolves to false if it waited for the destination in vain. */
  private async round(
    subject: Subject,
    suspects: Map<string, Suspect>,
    waits: boolean,
    settle: (identity: string, kind?: Finding['kind']) => void,
  ): Promise<boolean> {
    const { source, destination, follower } = this.verifier;
    const keys = [...suspects.values()].map(({ key }) => key);
    const early = waits ? undefined : await follower.mark(subject.source.id);
    const ours = await this.read(source, subject.source, keys, await source.now(), waits);
    const mark = early ?? (await follower.passed(ours.to, [subject.source.id]));
    const theirs = (await this.read(destination.reader, subject.copy, keys, 0n, false)).documents;
    const hasPassed = mark.position >= ours.to && isCopied(mark, subject.source.id);
    for (const [identity, suspect] of suspects) {
      suspect.size = ours.documents.get(identity)?.size ?? 0;
      if (ours.documents.get(identity)?.digest !== theirs.get(identity)?.digest) continue;
      settle(identity);
      suspects.delete(identity);
    }
    if (suspects.size === 0 || (mark.state && !isNear(mark, ours.to))) return hasPassed;

    const traces = new Map<string, Trace>();
    const traceOf = (identity: string) => {
      const seen = ours.documents.get(identity);
      return new Trace({
        read: waits && (!seen || seen.document) ? [seen?.document] : [],
        readUntil: ours.to,
        reached: mark.position,
        isCopy: (version) => (version && this.digestOf(version)) === theirs.get(identity)?.digest,
        patch: source.patch,
      });
    };
    let isBusy = false;
    const isKnown = await this.visit(subject, mark, ours.from, (change) => {
      isBusy = true;
      const { identity } = change;
      if (!suspects.has(identity)) return;
      const trace = traces.get(identity) ?? traceOf(identity);
      traces.set(identity, trace);
      if (waits && change.position > ours.from) trace.advance(change);
    });
    const { era } = await follower.mark(subject.source.id);
    for (const [identity, suspect] of isKnown ? suspects : []) {
      const kind = !theirs.has(identity) ? 'missing' : ours.documents.has(identity) ? 'different' : 'extra';
      // Any insert may evict from a capped collection, and not every server logs that.
      const mayBeEvicted = isBusy && subject.source.kind === 'capped' && kind !== 'different';
      const trace = traces.get(identity) ?? (mayBeEvicted ? traceOf(identity) : undefined);
      if (!trace) settle(identity, kind);
      else if (trace.isMatched && hasPassed) settle(identity);
      else if (!trace.isKnown || !hasPassed) continue;
      // After a restart the mirror replays, through states that the source never had. Twice in one era is no replay.
      else if (era !== undefined && era === mark.era && era === suspect.struckIn) settle(identity, kind);
      else suspect.struckIn = mark.era;
    }
    return hasPassed;
  }

  /** The subject's recent changes. Resolves to false if they do not tell the whole story. */
  private async visit(subject: Subject, mark: Mark, since: Position, onChange: (change: DocumentChange) => void) {
    const { source, destination } = this.verifier;
    const { id, source: namespace } = subject.source;
    let isReshaped = false;
    const isKnown = await visitRecent(this.verifier, mark, since, ({ documents, schema }: ChangeBatch) => {
      if (schema?.kind === 'rename' && schema.replaces === id) isReshaped = true;
      if ((schema?.kind === 'drop' || schema?.kind === 'rewrite' || schema?.kind === 'rename') && schema.id === id)
        isReshaped = true;
      for (const change of documents)
        if (change.id ? change.id === id : change.namespace === namespace) onChange(change);
    });
    const { copy } = subject;
    if ((copy && !(await destination.reader.describe(copy.id, copy.source))) || !(await source.describe(id, namespace)))
      throw new SubjectGone();
    return isKnown && !isReshaped && isCopied(mark, id);
  }

  private read(
    reader: Reader,
    stored: Stored | undefined,
    keys: Buffer[],
    at: Position,
    keeps: boolean,
  ): Promise<Sight> {
    return this.limitReads(async () => {
      const documents = new Map<string, Seen>();
      let [from, to] = [at, at];
      for await (const reading of stored ? reader.lookUp(stored, keys, at) : []) {
        [from, to] = [earlier(from, reading.from), later(to, reading.to)];
        for (const one of reading.documents) {
          const document = keeps ? Buffer.from(one) : undefined;
          const [identity, digest] = [identityOf(one), this.digestOf(one)];
          // Two shards may each have a document with that _id. They then count as one, which no change leads to.
          const twin = documents.get(identity);
          const both = twin && {
            digest: [...twin.digest.split(' '), digest].sort().join(' '),
            size: twin.size + one.length,
          };
          documents.set(identity, both ?? { digest, size: one.length, document });
        }
      }
      return { documents, from, to };
    });
  }

  private digestOf(document: Buffer): string {
    return hash('sha256', this.verifier.verify.ignoreFieldOrder ? inNameOrder(document) : document, 'base64');
  }
}

/** As many as one round may hold. Those that are taken go to the back, so that all get their turn. */
function firstOf(open: Map<string, Suspect>): { suspects: Map<string, Suspect>; bytes: number } {
  const suspects = new Map<string, Suspect>();
  let bytes = 0;
  for (const [identity, suspect] of open) {
    if (suspects.size > 0 && bytes + suspect.size > ROUND_BYTES) break;
    suspects.set(identity, suspect);
    bytes += suspect.size;
  }
  for (const [identity, suspect] of suspects) if (open.delete(identity)) open.set(identity, suspect);
  return { suspects, bytes };
}

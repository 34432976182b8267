/** Pairs the two sides' collections, and compares everything but their documents. */
import type { Collection } from '../bookmark/format.js';
import { stringAt } from '../bson/reader.js';
import { formatList } from '../common/units.js';
import type { CollectionSpec, SchemaChange, ViewSpec } from '../engine/changes.js';
import type { Catalog, SchemaDifference, Stored } from '../engine/contracts.js';
import type { Named } from '../engine/mapping.js';
import { warnOfUnmatched } from '../engine/plan-warnings.js';
import { databaseOf } from '../namespaces/namespace.js';
import { isCopied, isNear, type Mark } from './follower.js';
import { visitRecent } from './recent-changes.js';
import type { Finding, Subject, Verifier } from './verifier.js';

const MAX_ROUNDS = 8;

export interface Survey {
  readonly subjects: Subject[];
  readonly findings: Finding[];
}

/** A name, and what each side has under it. */
interface Entry extends Named {
  readonly ours?: CollectionSpec | ViewSpec | undefined;
  readonly theirs?: CollectionSpec | ViewSpec | undefined;
}

const collectionIn = (spec: Entry['ours']) => (spec && 'id' in spec ? spec : undefined);
const viewIn = (spec: Entry['ours']) => (spec && 'definition' in spec ? spec : undefined);
const handleOf = ({ ours, source }: Entry) => collectionIn(ours)?.id ?? source;

/** `only` holds source namespaces and collection ids. What a schema change has just touched is looked at again later. */
export async function survey(verifier: Verifier, only?: ReadonlySet<string>): Promise<Survey> {
  const { source, destination, follower } = verifier;
  const result = { subjects: [] as Subject[], findings: [] as Finding[] };
  const done = new Set<string>();
  const suspected = new Set<string>();
  let wanted = only;
  let isLast = false;
  let before = await follower.mark();
  if (before.state && !isNear(before, await source.now())) before = await follower.passed(await source.now(), []);
  for (let round = 1; ; round++) {
    const [ours, theirs] = await Promise.all([source.catalog(), destination.reader.catalog()]);
    const after = await follower.mark();
    const touched = new Touched();
    const isKnown = await visitRecent(verifier, before, ours.position, ({ schema }) => schema && touched.add(schema));
    const open: Entry[] = [];
    for (const entry of entriesOf(verifier, ours, theirs, wanted === undefined)) {
      const handle = handleOf(entry);
      if (done.has(handle) || (wanted && !wanted.has(handle) && !wanted.has(entry.source))) continue;
      const findings = findingsOf(verifier, entry, [before, after]);
      const differs = findings.some(({ kind }) => kind !== 'pending');
      const isSteady =
        isKnown &&
        !touched.isRenamed(entry) &&
        [before, after].every((mark) => isCopied(mark, collectionIn(entry.ours)?.id));
      // A mirror takes indexes down and builds them between two looks at its bookmark, so it gets a second chance.
      const mayPass = differs && (touched.isChanged(entry) || (before.state && !suspected.has(handle)));
      if (differs) suspected.add(handle);
      if (!isSteady || mayPass) {
        open.push(entry);
        continue;
      }
      done.add(handle);
      result.findings.push(...findings);
      result.subjects.push(...subjectOf(verifier, entry));
    }
    if (isLast || open.length === 0) {
      for (const { source, destination, ours, theirs } of open) {
        result.findings.push({
          source,
          destination,
          subject: viewIn(ours ?? theirs) ? 'view' : 'collection',
          kind: 'unverified',
        });
      }
      return result;
    }
    const now = await source.now();
    const ids = open.map(({ ours }) => collectionIn(ours)?.id);
    const isOnlySecondLook = open.every(
      (entry, index) => isKnown && !touched.isChanged(entry) && isCopied(after, ids[index]),
    );
    before = isOnlySecondLook ? await follower.mark() : await follower.passed(now, ids);
    isLast = round + 1 === MAX_ROUNDS || (!isOnlySecondLook && before.position < now);
    wanted = new Set(open.flatMap((entry) => [entry.source, handleOf(entry)]));
  }
}

function entriesOf(verifier: Verifier, ours: Catalog, theirs: Catalog, isWhole: boolean): Entry[] {
  const { renames, selection } = verifier.options;
  const copies = new Map([...theirs.collections, ...theirs.views].map((spec) => [spec.namespace, spec]));
  const entries: Entry[] = [...ours.collections, ...ours.views].map((spec) => {
    const destination = renames.namespace(spec.namespace);
    return { source: spec.namespace, destination, ours: spec, theirs: copies.get(destination) };
  });
  if (isWhole) warnOfUnmatched(verifier, ours);
  for (const { destination } of entries) copies.delete(destination);
  // With nothing named, a database that the source does not have is somebody else's.
  const databases = new Set(entries.map(({ destination }) => databaseOf(destination)));
  const foreign = new Set<string>();
  for (const [destination, spec] of copies) {
    const source = renames.originsOf(destination).find((origin) => selection.has(origin)) ?? destination;
    if (databases.has(databaseOf(destination)) || selection.patterns.include.length > 0)
      entries.push({ source, destination, theirs: spec });
    else foreign.add(databaseOf(destination));
  }
  if (isWhole && foreign.size > 0)
    verifier.log.warn(`only the destination has the database ${formatList([...foreign])}: not compared.`);
  return entries;
}

function findingsOf({ destination: side }: Verifier, entry: Entry, marks: readonly Mark[]): Finding[] {
  const { source, destination, ours, theirs } = entry;
  const subject = viewIn(ours ?? theirs) ? 'view' : 'collection';
  const whole = (kind: Finding['kind']): Finding[] => [{ source, destination, subject, kind }];
  if (!ours || !theirs) return whole(ours ? 'missing' : 'extra');
  if ('definition' in ours && 'definition' in theirs) {
    return side.isViewAlike({ source, destination, definition: ours.definition }, theirs.definition)
      ? []
      : whole('different');
  }
  if ('definition' in ours || 'definition' in theirs) return whole('different');
  const known = marks.flatMap(({ state }) => state?.collections.get(ours.id) ?? []);
  return side.differences(ours, theirs).map((difference) => {
    const { expiry: _, ...rest } = difference;
    return {
      source,
      destination,
      ...rest,
      kind: known.some((one) => isHeldBack(one, difference)) ? 'pending' : rest.kind,
    };
  });
}

function isHeldBack({ pendingIndexes, suspendedIndexes, expiry }: Collection, difference: SchemaDifference): boolean {
  const index = difference.subject === 'index' ? difference.name : undefined;
  if (difference.expiry !== undefined)
    return expiry.some((one) => one.index === index && one.seconds === difference.expiry);
  const isToBuild = [...pendingIndexes, ...suspendedIndexes].some((spec) => stringAt(spec, 'name') === index);
  return isToBuild && difference.kind === 'missing';
}

function subjectOf({ destination: side }: Verifier, { source, destination, ours, theirs }: Entry): Subject[] {
  const stored = ({ id, namespace, kind, options }: CollectionSpec): Stored => ({
    id,
    source: namespace,
    kind,
    options,
  });
  const [original, copy] = [collectionIn(ours), collectionIn(theirs)].map((spec) => spec && stored(spec));
  if (!original) return [];
  return [
    { names: { source, destination }, source: original, copy, isRanged: side.sortAlike(original, copy ?? original) },
  ];
}

/** What the schema changes that the destination may not have yet are about. */
class Touched {
  private readonly renamed = new Set<string>();
  private readonly changed = new Set<string>();

  add(change: SchemaChange): void {
    if (change.kind === 'create') this.changed.add(change.spec.namespace);
    if (change.kind === 'putView') this.changed.add(change.view.namespace);
    if (change.kind === 'rename') this.renamed.add(change.to);
    if ('database' in change) this.changed.add(change.database);
    const names =
      change.kind === 'drop' || change.kind === 'rename' || change.kind === 'rewrite' ? this.renamed : this.changed;
    if ('namespace' in change && change.namespace) names.add(change.namespace);
  }

  /** The name may stand for another collection on each side. */
  isRenamed({ source }: Entry): boolean {
    return this.renamed.has(source);
  }

  isChanged(entry: Entry): boolean {
    return this.isRenamed(entry) || this.changed.has(entry.source) || this.changed.has(databaseOf(entry.source));
  }
}

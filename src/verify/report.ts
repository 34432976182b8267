import type { Verification } from '../engine/progress.js';
import type { Entry } from './checkpoint.js';
import type { Example } from './examples.js';
import type { Finding } from './verifier.js';

export interface NamespaceReport {
  readonly source: string;
  readonly destination: string;
  /** Counts of documents. */
  readonly documents: number;
  readonly missing: number;
  readonly extra: number;
  readonly different: number;
  readonly unverified: number;
  /** Everything else that differs, or is pending. */
  readonly schema: Pick<Finding, 'subject' | 'kind' | 'name' | 'options'>[];
  readonly examples: readonly Example[];
}

export interface Report extends Pick<Verification, 'documents' | 'differences' | 'unverified'> {
  readonly pending: number;
  readonly namespaces: readonly NamespaceReport[];
}

const NO_DOCUMENTS = { documents: 0, missing: 0, extra: 0, different: 0, unverified: 0, examples: [] };

export function reportOf(entries: Iterable<Entry>, findings: readonly Finding[]): Report {
  const all: NamespaceReport[] = [...entries].map(({ source, destination, documents, counts, order, examples }) => {
    return {
      source,
      destination,
      documents,
      ...counts,
      schema: order ? [{ subject: 'order', kind: order }] : [],
      examples,
    };
  });
  const byName = new Map(all.map((one) => [one.source, one]));
  for (const { source, destination, subject, kind, name, options } of findings) {
    const one = byName.get(source) ?? { source, destination, ...NO_DOCUMENTS, schema: [] };
    if (!byName.has(source)) all.push(one);
    byName.set(source, one);
    one.schema.push({ subject, kind, name, options });
  }
  const total = (of: (one: NamespaceReport) => number, ...kinds: Finding['kind'][]) =>
    all.reduce((sum, one) => sum + of(one) + one.schema.filter(({ kind }) => kinds.includes(kind)).length, 0);
  return {
    documents: total(({ documents }) => documents),
    differences: total((one) => one.missing + one.extra + one.different, 'missing', 'extra', 'different'),
    unverified: total(({ unverified }) => unverified, 'unverified'),
    pending: total(() => 0, 'pending'),
    namespaces: all.sort((a, b) => (a.source < b.source ? -1 : 1)),
  };
}

export function blankEntry(id: string, { source, destination }: Pick<Entry, 'source' | 'destination'>): Entry {
  const counts = { missing: 0, extra: 0, different: 0, unverified: 0 };
  return { id, source, destination, documents: 0, bytes: 0, counts, examples: [] };
}

/** Counts findings about an entry's documents, and returns those that are news: the order is reported once. */
export function count(entry: Entry, findings: readonly Finding[]): Finding[] {
  return findings.filter(({ subject, kind }) => {
    if (kind === 'pending' || (subject === 'order' && entry.order)) return false;
    if (subject === 'order') entry.order = kind;
    else entry.counts[kind]++;
    return true;
  });
}

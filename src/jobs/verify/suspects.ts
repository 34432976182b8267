/** What a job's verification has found. The first many are kept, to be looked at again; the rest are only counted. */
import { hash } from 'node:crypto';
import { identityOf, idOf, keyOf } from '../../bson/key.js';
import { type Example, pathsOf, shown } from '../../verify/examples.js';
import type { Shaper } from '../transform/shaper.js';
import type { Fault, Judgement } from './judge.js';

const MAX_KEPT = 100_000;
const MAX_EXAMPLES = 5;
/** Only so many keep both of their documents. */
const MAX_DETAILED = 20;

interface Suspect {
  readonly key: Buffer;
  /** Of the source's document, to tell whether that has changed. */
  readonly digest: string;
  readonly faults: readonly (Fault & { home?: string | undefined })[];
}

export class Suspects {
  /** By the identity of the source's document, and of the destination's. */
  readonly open = new Map<string, Suspect>();
  readonly extras = new Map<string, Buffer>();
  /** For each key of the destination's that differs, in base64: whether another source document agrees with it. */
  private readonly isExcused = new Map<string, boolean>();
  private readonly overflow = { missing: 0, extra: 0, different: 0, unverified: 0 };

  constructor(private readonly shaper: Shaper) {}

  /** Given its digest from the look before, one that has changed again is not judged. */
  add({ document, faults }: Judgement, digestBefore?: string): void {
    if (faults.length === 0) return;
    if (this.open.size >= MAX_KEPT) {
      for (const { kind } of faults) this.overflow[kind]++;
      return;
    }
    const [identity, digest] = [identityOf(document), hash('sha1', document)];
    const found = faults.map(({ kind, pair, reason }) => {
      const home = pair && keyOf(pair.found).toString('base64');
      if (home && !this.isExcused.has(home)) this.isExcused.set(home, false);
      return { kind, reason, home, pair: this.open.size < MAX_DETAILED ? pair : undefined };
    });
    // An aggregation may give one `_id` twice.
    const all = [...(this.open.get(identity)?.faults ?? []), ...found];
    const isBusy = digestBefore !== undefined && digestBefore !== digest;
    this.open.set(identity, {
      key: keyOf(document),
      digest,
      faults: isBusy ? [{ kind: 'unverified', reason: 'it keeps changing' }] : all,
    });
  }

  addExtra(key: Buffer): void {
    if (this.extras.size < MAX_KEPT) this.extras.set(identityOf(key), key);
    else this.overflow.extra++;
  }

  excuse(home: string): void {
    if (this.isExcused.has(home)) this.isExcused.set(home, true);
  }

  standing(): [key: Buffer, fault: Fault][] {
    return [...this.open.values()].flatMap(({ key, faults }) =>
      faults.flatMap((fault): [Buffer, Fault][] =>
        fault.home && this.isExcused.get(fault.home) ? [] : [[key, fault]],
      ),
    );
  }

  counts() {
    const counts = { ...this.overflow, extra: this.overflow.extra + this.extras.size };
    for (const [, { kind }] of this.standing()) counts[kind]++;
    return counts;
  }

  examples(showing: Parameters<typeof pathsOf>[2]): Example[] {
    const examples = this.standing()
      .slice(0, MAX_EXAMPLES)
      .map(([key, { kind, pair, reason }]): Example => {
        const paths = pair ? pathsOf(pair.expected, pair.found, showing) : [];
        return { id: shown(idOf(this.shaper.shownKey(key))), kind, paths, reason };
      });
    const extras = [...this.extras.values()].slice(0, MAX_EXAMPLES);
    return [...examples, ...extras.map((key): Example => ({ id: shown(idOf(key)), kind: 'extra', paths: [] }))];
  }
}

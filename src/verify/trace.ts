/** Follows one document through the log from a reading of it, to tell whether its copy is a version that it had. */
import type { DocumentChange } from '../engine/changes.js';
import type { Source } from '../engine/contracts.js';
import type { Position } from '../engine/position.js';

/** Nothing stands for a document that is not there. */
type Version = Buffer | undefined;

interface Premise {
  /** The document as it was read. Empty if that is not at hand. */
  readonly read: readonly [Version] | readonly [];
  /** The reading was over by then. */
  readonly readUntil: Position;
  /** The copy had every change up to here. */
  readonly reached: Position;
  readonly isCopy: (version: Version) => boolean;
  readonly patch: Source['patch'];
}

const MAX_VERSIONS = 8;

const isSame = (one: Version, other: Version) => (one && other ? one.equals(other) : one === other);

/**
 * Without a snapshot, as on 4.4 or in a capped collection, the reading may have any number of the changes from its own
 * time. Each possibility is followed. The log is idempotent, so they soon lead to one version.
 */
export class Trace {
  /** Whether every version is known that the copy may rightly be. */
  isKnown: boolean;
  isMatched = false;
  /** The document is one of these by now. Empty if there is no telling. */
  private versions: readonly Version[];

  constructor(private readonly premise: Premise) {
    this.versions = premise.read;
    this.isKnown = premise.read.length > 0;
  }

  advance(change: DocumentChange): void {
    const { read, readUntil, reached, isCopy } = this.premise;
    let versions = this.after(this.versions, change);
    if (change.position <= readUntil && versions.length > 0) {
      // A reading from right after this change is one that the change, made again, leaves as it is.
      const again = this.after(read, change);
      if (read.length === 0) versions = [];
      else if (again.some((version) => isSame(version, read[0]))) versions = [...versions, read[0]];
    }
    versions = versions.filter((version, index) => versions.findIndex((other) => isSame(version, other)) === index);
    this.versions = versions.length > MAX_VERSIONS ? [] : versions;
    const isSure = this.versions.length === 1;
    const isAhead = change.position > reached;
    this.isKnown = isSure && (this.isKnown || !isAhead);
    this.isMatched = (isSure && isCopy(this.versions[0])) || (this.isMatched && isAhead);
  }

  private after(versions: readonly Version[], { kind, body }: DocumentChange): readonly Version[] {
    if (kind !== 'update') return [kind === 'delete' ? undefined : Buffer.from(body)];
    // An update is logged only for a document that is there.
    return versions.flatMap((version) => (version && this.premise.patch(version, body)) ?? []);
  }
}

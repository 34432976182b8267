/** The paths at which a source's items have sets, and the warnings about those that would not come back as they were. */
import type { Log } from '../engine/contracts.js';

/** Maps whose names are data have no end of paths. */
const MAX_KEPT = 1024;
const MAX_NAMED = 20;

export class SetPaths {
  private readonly sets = new Set<string>();
  private readonly lists = new Set<string>();
  private unknown = 0;
  private mixed = 0;

  /** `known` are those that the destination keeps as sets. */
  constructor(
    private readonly known: readonly string[],
    private readonly log: Log,
  ) {}

  get all(): string[] {
    return [...this.sets].sort();
  }

  readonly note = (path: string, isSet: boolean): void => {
    const [own, other] = isSet ? [this.sets, this.lists] : [this.lists, this.sets];
    if (own.has(path) || own.size >= MAX_KEPT) return;
    own.add(path);
    if (isSet && !this.known.includes(path)) this.warnOfUnknown(path);
    if (other.has(path) && ++this.mixed <= MAX_NAMED)
      this.log.warn(
        `${path} holds both sets and lists. A job into DynamoDB with it in sets makes sets of the lists, which loses their order, and refuses those that cannot be sets.`,
      );
  };

  private warnOfUnknown(path: string): void {
    if (++this.unknown <= MAX_NAMED)
      this.log.warn(
        `${path} is a set, and becomes an array. A job into DynamoDB writes that as a list, unless the path is in its destination.sets or in the sets of the Spanner mapping that it reads.`,
      );
    else if (this.unknown === MAX_NAMED + 1)
      this.log.warn(`more paths than these ${MAX_NAMED} are sets, and become arrays too.`);
  }
}

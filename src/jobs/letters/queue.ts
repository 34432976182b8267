/** A job's dead letters. One leaves when its document gets through, by a retry or by any later run. */
import pLimit from 'p-limit';
import { MirrorError } from '../../common/errors.js';
import { formatCount } from '../../common/units.js';
import type { DeadLetter, LetterStore } from '../contracts.js';
import { MAX_DEAD_LETTERS } from '../file/load.js';
import type { Tracker } from '../tracker.js';
import { storedIdentity } from '../write/plan.js';

/** A letter that stays too long costs only a retry, and each removal may rewrite a file. */
const REMOVAL_INTERVAL_MS = 1000;

export const letterId = ({ stage, ends, stored }: Pick<DeadLetter, 'stage' | 'ends' | 'stored'>) =>
  `${stage}\0${ends}\0${storedIdentity(stored)}`;

export class Queue {
  private readonly letters = new Map<string, DeadLetter>();
  private readonly stages = new Set<string>();
  /** Those that this run has put, and that are still there. */
  private readonly fresh = new Set<string>();
  private readonly cleared = new Map<string, DeadLetter>();
  private readonly inTurn = pLimit(1);
  private dueAt = 0;

  private constructor(
    private readonly store: LetterStore,
    private readonly tracker: Tracker,
    private readonly ends: ReadonlyMap<string, string>,
  ) {}

  /** `ends` has the digest of each stage. */
  static async open(store: LetterStore, tracker: Tracker, ends: ReadonlyMap<string, string>): Promise<Queue> {
    const queue = new Queue(store, tracker, ends);
    let others = 0;
    tracker.deadLetters = 0;
    for await (const letter of store.read()) {
      if (ends.get(letter.stage) === letter.ends) queue.keep(letter);
      else others++;
    }
    if (others > 0)
      tracker.warn(
        `${store.name} has ${formatCount(others, 'dead letter')} under this job's name, but of another stage, source or destination. They are left alone.`,
      );
    return queue;
  }

  endsOf(stage: string): string {
    return this.ends.get(stage) ?? '';
  }

  get name(): string {
    return this.store.name;
  }

  get all(): DeadLetter[] {
    return [...this.letters.values()];
  }

  /** False only if that stage has none. */
  has(stage: string): boolean {
    return this.letters.size > 0 && this.stages.has(stage);
  }

  /** The first of them, as many as keep this run's letters within that number. They count from now. */
  within(letters: readonly DeadLetter[], most: number): DeadLetter[] {
    const excess = letters.findIndex((letter) => {
      const id = letterId(letter);
      return !this.fresh.has(id) && (this.fresh.size >= most || !this.fresh.add(id));
    });
    return letters.slice(0, excess < 0 ? undefined : excess);
  }

  /** With `addsUp`, the attempts of the letters that they replace are counted in. */
  async put(letters: readonly DeadLetter[], addsUp: boolean): Promise<void> {
    if (letters.length === 0) return;
    if (this.letters.size + letters.filter((letter) => !this.letters.has(letterId(letter))).length > MAX_DEAD_LETTERS) {
      throw new MirrorError(
        `the dead-letter queue ${this.name} is full: it holds at most ${MAX_DEAD_LETTERS}.`,
        'Mend their cause, run mirror retry, and run the job again: it resumes.',
      );
    }
    const counted = [...new Map(letters.map((letter) => [letterId(letter), letter])).values()].map((letter) => {
      const before = addsUp ? this.letters.get(letterId(letter)) : undefined;
      return { ...letter, attempts: letter.attempts + (before?.attempts ?? 0) };
    });
    for (const letter of counted) this.cleared.delete(letterId(letter));
    await this.inTurn(() => this.store.put(counted));
    for (const letter of counted) this.keep(letter);
  }

  clear(stage: string, storedKeys: readonly Buffer[], isSettled = (_: DeadLetter) => true): void {
    for (const stored of storedKeys) {
      const id = letterId({ stage, ends: this.endsOf(stage), stored });
      const letter = this.letters.get(id);
      if (!letter || !isSettled(letter)) continue;
      this.cleared.set(id, letter);
      this.letters.delete(id);
      this.fresh.delete(id);
    }
    this.tracker.deadLetters = this.letters.size;
  }

  async tend(): Promise<void> {
    if (performance.now() >= this.dueAt) await this.flush();
  }

  flush(): Promise<void> {
    return this.inTurn(async () => {
      const letters = [...this.cleared.values()];
      if (letters.length === 0) return;
      await this.store.remove(letters);
      for (const letter of letters) this.cleared.delete(letterId(letter));
      this.dueAt = performance.now() + REMOVAL_INTERVAL_MS;
    });
  }

  private keep(letter: DeadLetter): void {
    this.letters.set(letterId(letter), letter);
    this.stages.add(letter.stage);
    this.tracker.deadLetters = this.letters.size;
  }
}

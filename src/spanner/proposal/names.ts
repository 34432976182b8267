/** With a number after it, a name stays within the 63 characters that PostgreSQL's tools keep. */
const MAX_LENGTH = 58;

/** Hands out legal names, no two of which differ only by case. */
export class Names {
  private readonly taken: Set<string>;

  constructor(taken: Iterable<string> = []) {
    this.taken = new Set([...taken].map((name) => name.toLowerCase()));
  }

  /** The wanted one, if that is legal and free. */
  take(wanted: string): string {
    const plain = wanted.normalize('NFKD').replace(/\p{M}/gu, '').replace(/\W+/g, '_').replace(/^_+/, '');
    const base = (/^[A-Za-z]/.test(plain) ? plain : `f${plain && '_'}${plain}`).slice(0, MAX_LENGTH);
    let name = base;
    for (let number = 2; this.taken.has(name.toLowerCase()); number++) name = `${base}_${number}`;
    this.taken.add(name.toLowerCase());
    return name;
  }
}

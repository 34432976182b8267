/** Notes the destination's keys by what is known of each, on disk, so that any number of them can be set against each other. */
import { appendFile, mkdtemp, readFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** It is there; a source document leads to it; and that one agrees with it. */
export const Seen = { stored: 1, reached: 2, agreed: 4 } as const;

const KEYS_PER_PART = 250_000;
const HELD_KEYS = 100_000;

export class Register {
  private held: string[][];
  private count = 0;
  private folder: string | undefined;

  constructor(expectedKeys: number) {
    this.held = Array.from({ length: Math.max(Math.ceil(expectedKeys / KEYS_PER_PART), 16) }, () => []);
  }

  async add(keys: readonly Buffer[], flags: number): Promise<void> {
    for (const key of keys) {
      const part = key.reduce((hash, byte) => (Math.imul(hash, 31) + byte) >>> 0, 0) % this.held.length;
      this.held[part]?.push(`${flags}${key.toString('base64')}`);
    }
    this.count += keys.length;
    if (this.count < HELD_KEYS) return;
    this.folder ??= await mkdtemp(join(tmpdir(), 'mirror-verify-'));
    for (const [part, lines] of this.held.entries())
      await appendFile(join(this.folder, `${part}`), `${lines.join('\n')}\n`);
    [this.held, this.count] = [this.held.map(() => []), 0];
  }

  /** Every key once, in base64, with all its flags. */
  async *parts(): AsyncGenerator<Map<string, number>> {
    for (const [part, held] of this.held.entries()) {
      const spilled = this.folder ? (await readFile(join(this.folder, `${part}`), 'latin1')).split('\n') : [];
      const flags = new Map<string, number>();
      for (const line of [...spilled, ...held])
        if (line) flags.set(line.slice(1), (flags.get(line.slice(1)) ?? 0) | Number(line[0]));
      yield flags;
    }
  }

  async close(): Promise<void> {
    if (this.folder) await rm(this.folder, { recursive: true, force: true });
  }
}

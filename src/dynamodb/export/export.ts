/** An export folder's items in parts, each every nth of its files. */
import { isUtf8 } from 'node:buffer';
import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { pipeline } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { numberAt } from '../../bson/reader.js';
import { build } from '../../bson/writer.js';
import { ExitCode, MirrorError } from '../../common/errors.js';
import { MB } from '../../common/units.js';
import { NEVER } from '../../engine/concurrency.js';
import type { Segment } from '../../engine/context.js';
import type { Size } from '../../engine/contracts.js';
import type { Item, Key } from '../item.js';
import type { ItemBatch, Items } from '../scan.js';
import { BadItem } from '../wire-item.js';
import { parseLine } from './line.js';
import { type DataFile, damaged, type Manifest, readManifest, unreadable } from './manifest.js';

const BATCH_BYTES = 4 * MB;
/** More than an item of 400 KB comes to, however it is spelt. */
const MAX_LINE_BYTES = 16 * MB;
const NEWLINE = 0x0a;

export class Export implements Items {
  private loading: Promise<Manifest> | undefined;

  constructor(
    private readonly folder: string,
    private readonly keyOf: () => Promise<Key>,
    private readonly share: Segment = { index: 0, total: 1 },
  ) {}

  manifest(): Promise<Manifest> {
    this.loading ??= readManifest(this.folder);
    return this.loading;
  }

  async measure(): Promise<Size> {
    const size = { documents: 0, bytes: 0 };
    for (const { items = 0, bytes } of await this.ownFiles()) {
      size.documents += items;
      size.bytes += bytes;
    }
    return size;
  }

  async split(count: number): Promise<Buffer[]> {
    const { index, total } = this.share;
    const parts = Math.max(1, Math.min(count, (await this.ownFiles()).length));
    return Array.from({ length: parts }, (_, part) => build({ first: index + part * total, step: parts * total }));
  }

  async *read(part: Buffer, next: Buffer | undefined, count: () => number, signal: AbortSignal) {
    const { files } = await this.manifest();
    const step = numberAt(part, 'step') ?? 1;
    let skipped = (next && numberAt(next, 'items')) ?? 0;
    for (let index = (next && numberAt(next, 'file')) ?? numberAt(part, 'first') ?? 0; index < files.length; ) {
      yield* this.readFile(files[index] as DataFile, index, skipped, count, signal);
      [index, skipped] = [index + step, 0];
    }
  }

  /** Up to that many, for an estimate: their file's checksum is left to the reading. None if they cannot be read. */
  async first(count: number): Promise<Item[]> {
    const file = (await this.ownFiles()).find(({ items }) => items !== 0);
    try {
      for await (const { items } of file ? this.readFile({ ...file, md5: undefined }, 0, 0, () => count, NEVER) : [])
        return [...items];
    } catch (error) {
      if (!(error instanceof MirrorError)) throw error;
    }
    return [];
  }

  private async ownFiles(): Promise<DataFile[]> {
    const { index, total } = this.share;
    return (await this.manifest()).files.filter((_, file) => file % total === index);
  }

  private async *readFile(
    file: DataFile,
    index: number,
    skipped: number,
    count: () => number,
    signal: AbortSignal,
  ): AsyncGenerator<ItemBatch> {
    const [{ isNative }, key] = [await this.manifest(), await this.keyOf()];
    // A pass of its own, so that nothing of a damaged file is written.
    await requireChecksum(file, signal);
    let [items, bytes, seen, lineNumber]: [Item[], number, number, number] = [[], 0, 0, 0];
    let most = count();
    for await (const lines of linesOf(file, isNative)) {
      signal.throwIfAborted();
      for (const line of lines) {
        lineNumber++;
        if (isBlank(line) || ++seen <= skipped) continue;
        if (items.length >= most || bytes >= BATCH_BYTES) {
          yield { items, next: build({ file: index, items: seen - 1 }) };
          [items, bytes, most] = [[], 0, count()];
        }
        items.push(itemIn(line, isNative, key, `line ${lineNumber} of ${file.path}`));
        bytes += line.length;
      }
    }
    if (seen !== (file.items ?? seen))
      throw damaged(file.path, `has ${seen} items, and the manifest counts ${file.items}`, ExitCode.failed);
    yield { items, next: build({ file: index, items: seen }) };
  }
}

const isBlank = (line: Buffer) => line.length < 3 && line.toString().trim() === '';

function itemIn(line: Buffer, isNative: boolean, key: Key, place: string): Item {
  try {
    if (!isUtf8(line)) throw new BadItem('is not UTF-8');
    return parseLine(line.toString(), isNative, key);
  } catch (error) {
    if (!(error instanceof BadItem)) throw error;
    throw new MirrorError(
      `${place} ${error.message}.`,
      "Check that the export is unchanged, and that the job's table or key is the one it was made from.",
    );
  }
}

async function* chunksOf({ path, bytes }: DataFile, isGzipped: boolean): AsyncGenerator<Buffer> {
  if (bytes === 0) return;
  try {
    // The loop gets the pipeline's errors.
    yield* isGzipped ? pipeline(createReadStream(path), createGunzip(), () => {}) : createReadStream(path);
  } catch (error) {
    throw unreadable(path, error, ExitCode.failed);
  }
}

async function requireChecksum(file: DataFile, signal: AbortSignal): Promise<void> {
  if (file.md5 === undefined) return;
  const md5 = createHash('md5');
  for await (const chunk of chunksOf(file, false)) {
    signal.throwIfAborted();
    md5.update(chunk);
  }
  if (md5.digest('base64') !== file.md5)
    throw damaged(file.path, 'does not have the checksum in the manifest', ExitCode.failed);
}

async function* linesOf(file: DataFile, isGzipped: boolean): AsyncGenerator<Buffer[]> {
  let [pieces, pending]: [Buffer[], number] = [[], 0];
  for await (const chunk of chunksOf(file, isGzipped)) {
    const lines: Buffer[] = [];
    let start = 0;
    for (let end = chunk.indexOf(NEWLINE); end >= 0; end = chunk.indexOf(NEWLINE, start)) {
      const line = chunk.subarray(start, end);
      lines.push(pending > 0 ? Buffer.concat([...pieces, line]) : line);
      [pieces, pending, start] = [[], 0, end + 1];
    }
    pieces.push(chunk.subarray(start));
    pending += chunk.length - start;
    if (pending > MAX_LINE_BYTES) throw damaged(file.path, 'has a line that is too long for an item', ExitCode.failed);
    yield lines;
  }
  yield [Buffer.concat(pieces)];
}

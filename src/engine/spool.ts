/** The source's log on disk, for a copy that takes longer than the source keeps it. docs/bookmark.md has the format. */

import { type FileHandle, mkdir, open, readdir, rm, rmdir, truncate } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { crc32 } from 'node:zlib';
import { syncFolder } from '../bookmark/file-store.js';
import { NewerFormatError, refuseNewer, VERSIONS } from '../bookmark/versions.js';
import { embedded } from '../bson/reader.js';
import { offsetsIn } from '../bson/sequence.js';
import { systemCodeOf } from '../common/errors.js';
import { MB } from '../common/units.js';
import type { LogPage } from './changes.js';
import type { Position } from './position.js';

const SEGMENT_NAME = /^([0-9a-f]{16})\.v1\.spool$/;
const OF_ANY_VERSION = /\.v(\d+)\.spool$/;
const SEGMENT_BYTES = 64 * MB;
/** Length of the entries (4), CRC-32 of what follows (4), reach (8), complete (1). */
const HEADER_BYTES = 17;
const SYNC_INTERVAL_MS = 1000;

interface Segment {
  /** The position after which its records begin. */
  readonly start: Position;
  readonly path: string;
  /** Up to the end of its last complete record. */
  size: number;
}

export async function removeSpool(folder: string): Promise<void> {
  for (const { path } of await listSegments(folder)) await rm(path, { force: true });
  // A folder that holds anything else stays, and so does one that the user named.
  await rmdir(folder).catch(() => {});
  if (folder.endsWith(join('.oplog', basename(folder)))) await rmdir(dirname(folder)).catch(() => {});
}

export async function refuseNewerSpool(folder: string): Promise<void> {
  await listSegments(folder).catch((error: unknown) => {
    if (error instanceof NewerFormatError) throw error;
  });
}

async function listSegments(folder: string): Promise<Segment[]> {
  const names = await readdir(folder).catch((error: unknown) =>
    systemCodeOf(error) === 'ENOENT' ? [] : Promise.reject(error),
  );
  for (const name of names) refuseNewer('spool', Number(OF_ANY_VERSION.exec(name)?.[1] ?? 0), `the spool ${folder}`);
  return names.sort().flatMap((name) => {
    const [, start] = SEGMENT_NAME.exec(name) ?? [];
    return start ? { start: BigInt(`0x${start}`), path: join(folder, name), size: Number.POSITIVE_INFINITY } : [];
  });
}

/** Ends at the first record that is cut off or damaged. */
async function* readRecords(segment: Segment): AsyncGenerator<{ page: LogPage; end: number }> {
  const file = await open(segment.path, 'r');
  try {
    const header = Buffer.alloc(HEADER_BYTES);
    for (let at = 0; at < segment.size; ) {
      const length =
        (await file.read(header, 0, HEADER_BYTES, at)).bytesRead === HEADER_BYTES ? header.readUInt32LE(0) : -1;
      if (length < 0 || at + HEADER_BYTES + length > (await file.stat()).size) return;
      const body = Buffer.allocUnsafe(length);
      await file.read(body, 0, length, at + HEADER_BYTES);
      if (checksum(header, [body]) !== header.readUInt32LE(4)) return;
      at += HEADER_BYTES + length;
      yield {
        page: { bytes: body, starts: offsetsIn(body), reach: header.readBigUInt64LE(8), complete: header[16] === 1 },
        end: at,
      };
    }
  } finally {
    await file.close();
  }
}

function checksum(header: Buffer, parts: readonly Buffer[]): number {
  return parts.reduce((sum, part) => (part.length > 0 ? crc32(part, sum) : sum), crc32(header.subarray(8)));
}

export class Spool {
  private file: FileHandle | undefined;
  private written = 0;
  private syncedAt = 0;

  private constructor(
    readonly folder: string,
    private readonly segments: Segment[],
    /** It holds everything from its start up to here. */
    public end: Position,
  ) {}

  /** Opens what is there if that reaches back to `position`; else an empty spool that starts there. Writes nothing. */
  static async open(folder: string, position: Position): Promise<Spool> {
    const segments = await listSegments(folder);
    const last = segments.at(-1);
    let end = last?.start ?? position;
    if (last) {
      let size = 0;
      for await (const record of readRecords(last))
        if (record.page.complete) [size, end] = [record.end, record.page.reach];
      last.size = size;
    }
    const covers = (segments[0]?.start ?? position) <= position && position <= end;
    return covers ? new Spool(folder, segments, end) : new Spool(folder, [], position);
  }

  /** Ends at the spool's present end, or early at damage. */
  async *read(after: Position): AsyncGenerator<LogPage> {
    let reach = after;
    for (let segment = this.segments.findLast(({ start }) => start <= after); segment && segment.start <= reach; ) {
      for await (const { page } of readRecords(segment)) {
        if (page.reach <= after) continue;
        yield page;
        if (page.complete) reach = page.reach;
      }
      const { start } = segment;
      segment = this.segments.find((next) => next.start > start);
    }
  }

  async append({ bytes, starts, reach, complete }: LogPage): Promise<void> {
    if (starts.length === 0 && reach <= this.end) return;
    const file = this.file ?? (await this.openForWriting());
    const record = Buffer.concat([Buffer.alloc(HEADER_BYTES), ...starts.map((at) => embedded(bytes, at))]);
    record.writeUInt32LE(record.length - HEADER_BYTES, 0);
    record.writeBigUInt64LE(reach, 8);
    record[16] = Number(complete);
    record.writeUInt32LE(checksum(record.subarray(0, HEADER_BYTES), [record.subarray(HEADER_BYTES)]), 4);
    await file.appendFile(record);
    this.written += record.length;
    if (!complete) return;
    (this.segments.at(-1) as Segment).size = this.written;
    this.end = reach;
    if (this.written >= SEGMENT_BYTES) await this.close();
    else if (performance.now() - this.syncedAt > SYNC_INTERVAL_MS) await this.sync(file);
  }

  /** The next `append` continues from `end`, whatever was written after that. */
  async close(): Promise<void> {
    const { file } = this;
    this.file = undefined;
    if (file) await this.sync(file).finally(() => file.close());
  }

  /** Deletes the segments that end at or before that position. */
  async trim(position: Position): Promise<void> {
    while ((this.segments[1]?.start ?? position + 1n) <= position)
      await rm((this.segments.shift() as Segment).path, { force: true });
  }

  private async sync(file: FileHandle): Promise<void> {
    this.syncedAt = performance.now();
    await file.datasync();
  }

  private async openForWriting(): Promise<FileHandle> {
    if (this.segments.length === 0) await removeSpool(this.folder);
    // It holds the users' documents.
    await mkdir(this.folder, { recursive: true, mode: 0o700 });
    let last = this.segments.at(-1);
    if (last) await truncate(last.path, last.size);
    if (!last || last.size >= SEGMENT_BYTES) {
      last = {
        start: this.end,
        path: join(this.folder, `${this.end.toString(16).padStart(16, '0')}.v${VERSIONS.spool}.spool`),
        size: 0,
      };
    }
    this.file = await open(last.path, 'a', 0o600);
    if (last !== this.segments.at(-1)) this.segments.push(last);
    this.written = last.size;
    await syncFolder(this.folder);
    return this.file;
  }
}

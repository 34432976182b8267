/** Reads an oplog entry in place. This runs for every change, so it keeps offsets, and makes views only when asked. */
import { Elements, embedded, field, flagAt, Type, timestampAt } from '../../bson/reader.js';
import type { Position } from '../../engine/position.js';
import { logicalNamespace } from '../deployment.js';
import { isSystemStore } from './oplog-schema.js';

/** Decodes a field that seldom differs from the entry before, without allocating when it does not. */
class Repeated<Decoded> {
  private bytes: Buffer = Buffer.alloc(0);
  private decoded: Decoded | undefined;

  constructor(private readonly decode: (bytes: Buffer) => Decoded) {}

  read({ buffer, valueStart, valueEnd }: Elements): Decoded {
    const { bytes } = this;
    let same = valueEnd - valueStart === bytes.length;
    for (let i = 0; same && i < bytes.length; i++) same = bytes[i] === buffer[valueStart + i];
    if (!same || this.decoded === undefined) {
      this.bytes = Buffer.from(buffer.subarray(valueStart, valueEnd));
      this.decoded = this.decode(this.bytes);
    }
    return this.decoded;
  }
}

const text = (bytes: Buffer) => bytes.toString('utf8', 4, bytes.length - 1);
const ids = new Repeated((bytes) => bytes.toString('hex', 5));
const namespaces = new Repeated((bytes) => {
  const stored = text(bytes);
  return { stored, logical: logicalNamespace(stored), isSystem: isSystemStore(stored) };
});

const NO_NAMESPACE = { stored: '', logical: '', isSystem: false };

/** A name of one or two letters, as a number. */
const tag = (name: string) => name.charCodeAt(0) | ((name.charCodeAt(1) || 0) << 8);
const [O, O2, NS, UI, TS, OP] = ['o', 'o2', 'ns', 'ui', 'ts', 'op'].map(tag);

const word = Buffer.alloc(8);
const wordView = new DataView(word.buffer, word.byteOffset, 8);

/** `readBigUInt64LE` makes four BigInts to return one. */
function positionAt(bytes: Buffer, at: number): Position {
  for (let i = 0; i < 8; i++) word[i] = bytes[at + i] as number;
  return wordView.getBigUint64(0, true);
}

export const positionOf = (entry: Buffer): Position => timestampAt(entry, 'ts') ?? 0n;

export class Entry {
  op = '';
  position: Position = 0n;
  namespace = NO_NAMESPACE;
  id: string | undefined = undefined;
  oAt: number;
  /** Negative if there is none. */
  o2At = -1;

  constructor(
    readonly bytes: Buffer,
    readonly start = 0,
  ) {
    this.oAt = start;
    const elements = new Elements(bytes, start);
    while (elements.next()) {
      const { nameStart, valueStart, valueEnd } = elements;
      if (valueStart - nameStart > 3) continue;
      const name = (bytes[nameStart] as number) | ((bytes[nameStart + 1] as number) << 8);
      if (name === O) this.oAt = valueStart;
      else if (name === O2) this.o2At = valueStart;
      else if (name === NS) this.namespace = namespaces.read(elements);
      else if (name === UI) this.id = ids.read(elements);
      else if (name === TS && elements.type === Type.timestamp) this.position = positionAt(bytes, valueStart);
      else if (name === OP) {
        const isLetter = valueEnd - valueStart === 6;
        this.op = isLetter ? String.fromCharCode(bytes[valueStart + 4] as number) : text(elements.bytes());
      }
    }
  }

  get raw(): Buffer {
    return embedded(this.bytes, this.start);
  }

  get o(): Buffer {
    return embedded(this.bytes, this.oAt);
  }

  get o2(): Buffer | undefined {
    return this.o2At < 0 ? undefined : embedded(this.bytes, this.o2At);
  }
}

/** Whether this is a part of a transaction that a later entry commits or aborts. */
export function isUncommitted(command: Buffer): boolean {
  return field(command, 'applyOps') !== undefined && (flagAt(command, 'partialTxn') || flagAt(command, 'prepare'));
}

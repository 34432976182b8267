/** Gives each of MySQL's types its codec. */
import { toValue } from '../bson/writer.js';
import { type Codec, misfit, quoted } from './codec.js';
import { jsonCodec } from './json.js';
import { decimalCodec, floatCodec, integerCodec, yearCodec } from './number-codecs.js';
import { bytesCodec, charCodec, enumCodec, setCodec, textCodec, uuidCodec } from './text-codecs.js';
import { dateCodec, dateTimeCodec, timeCodec } from './time-codecs.js';

/** As the information schema has it. */
export interface Declaration {
  readonly name: string;
  /** Like `decimal`, and like `decimal(9,2) unsigned`. */
  readonly kind: string;
  readonly type: string;
  readonly isNullable: boolean;
  readonly characters: number;
  readonly bytes: number;
  readonly text: { readonly charset: string; readonly collation: string; readonly width: number } | undefined;
}

export interface Column {
  readonly name: string;
  /** For messages. */
  readonly type: string;
  readonly isNullable: boolean;
  readonly isSupported: boolean;
  readonly codec: Codec;
  /** SQL: its name, what reads it, a parameter to store, and one to compare it with. */
  readonly sql: string;
  readonly read: string;
  readonly stored: string;
  readonly sought: string;
}

const INTEGER_BITS = new Map(Object.entries({ tinyint: 8, smallint: 16, mediumint: 24, int: 32, bigint: 64 }));

const NULL_ONLY: Codec = {
  encode: () => misfit('is of a type that mirror does not write'),
  decode: (cell) => toValue(String(cell)),
  read: (column) => `HEX(${column})`,
};

function codecOf({ kind, type, characters, bytes, text }: Declaration): Codec | undefined {
  const [size = 0, scale] = /^\w+\((\d+(?:,\d+)?)\)/.exec(type)?.[1]?.split(',').map(Number) ?? [];
  const isUnsigned = / unsigned/.test(type);
  const bits = INTEGER_BITS.get(kind);
  if (bits) return integerCodec(bits, isUnsigned);
  if (kind.endsWith('text') && text) return textCodec(bytes, text.charset, text.width);
  if (kind.endsWith('blob') || kind.endsWith('binary')) return bytesCodec(bytes, kind === 'binary');
  switch (kind) {
    case 'bit':
      return integerCodec(size, true);
    case 'year':
      return size === 2 ? undefined : yearCodec;
    case 'decimal':
      return decimalCodec(size, scale ?? 0, isUnsigned);
    case 'float':
    case 'double':
      return floatCodec(kind === 'float', scale);
    case 'char':
    case 'varchar':
      return charCodec(characters, kind === 'char');
    case 'enum':
      return enumCodec(type);
    case 'set':
      return setCodec(type);
    case 'uuid':
      return uuidCodec;
    case 'json':
      return jsonCodec;
    case 'date':
      return dateCodec;
    case 'datetime':
    case 'timestamp':
      return dateTimeCodec(size);
    case 'time':
      return timeCodec(size);
    default:
      return undefined;
  }
}

export function columnOf(declaration: Declaration): Column {
  const { name, kind, type, isNullable, text } = declaration;
  const codec = codecOf(declaration) ?? NULL_ONLY;
  const [sql, stored] = [quoted(name), codec.parameter ?? '?'];
  return {
    name,
    type: (['enum', 'set', 'json'].includes(kind) ? kind : type).toUpperCase(),
    isNullable,
    isSupported: codec !== NULL_ONLY,
    codec,
    sql,
    read: codec.read?.(sql) ?? sql,
    stored,
    // One key with a character that the column's set lacks would fail the comparison of all.
    sought: text ? `CONVERT(? USING ${quoted(text.charset)}) COLLATE ${quoted(text.collation)}` : stored,
  };
}

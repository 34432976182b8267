/** A BSON value as a cell, whole or not at all. The limits are the real service's; the emulator is laxer. */
import { typeName } from '../../bson/difference.js';
import { asNumber, fields, Type, type Value } from '../../bson/reader.js';
import { type Digits, digitsIn, digitsOf, plainText } from '../../jobs/stores/numbers.js';
import type { Cell, ColumnType } from '../wire.js';
import { type Form, type Format, isNumeric } from './forms.js';
import { Misfit, stringOf } from './misfit.js';
import { isInt64, isUuid, UUID_TEXT, uuidText } from './scalars.js';
import { DAY, isInRange, MILLISECOND, parseTime, timeText } from './times.js';
import { type Fractions, toJson } from './to-json.js';

export const MAX_CELL_BYTES = 10 * 2 ** 20;
const MAX_CHARACTERS = 2_621_440;
const NUMERIC = { whole: 29, fraction: 9 };

/** Throws a `Misfit`. Null is NULL, except in a JSON column, which has a null of its own. */
export function encodeCell(value: Value, type: ColumnType, format: Format, fractions: Fractions): Cell {
  if (value.type === Type.null && (type.isArray || type.scalar !== 'JSON')) return null;
  if (!type.isArray) return single(value, type, format.as, fractions);
  if (value.type !== Type.array) throw wrongType(value);
  const cells = fields(value.bytes).map(([, item]) =>
    item.type === Type.null ? null : single(item, type, format.as, fractions),
  );
  if (sizeOf(cells, type) > MAX_CELL_BYTES) throw tooLarge();
  return cells;
}

/** About the bytes that Spanner counts for it. */
export function sizeOf(cell: Cell, type: ColumnType): number {
  if (typeof cell === 'object') return cell?.reduce<number>((sum, item) => sum + sizeOf(item, type), 0) ?? 0;
  if (typeof cell !== 'string' || type.scalar === 'INT64') return typeof cell === 'boolean' ? 1 : 8;
  return Buffer.byteLength(cell, type.scalar === 'BYTES' ? 'base64' : 'utf8');
}

const wrongType = (value: Value) => new Misfit(`is of type ${typeName(value)}`);
const tooLarge = () => new Misfit('is larger than the 10 MiB of a cell');

/** Escaped backslashes go first, since the text `\u0000` is no such character. */
const hasZero = (json: string) => json.includes('\\u0000') && json.replaceAll('\\\\', '').includes('\\u0000');

function takes(as: Form, value: Value): boolean {
  const { type, bytes } = value;
  if (isNumeric(as) || as === 'epochSeconds' || as === 'epochMillis')
    return asNumber(value) !== undefined || type === Type.decimal || digitsIn(value) !== undefined;
  if (as === 'binary') return type === Type.binary && bytes[4] !== 2;
  if (as === 'uuid') return isUuid(value);
  if (as === 'objectId' || as === 'date') return type === Type[as];
  return as === 'json' || type === (as === 'bool' ? Type.boolean : Type.string);
}

function single(value: Value, column: ColumnType, as: Form | undefined, fractions: Fractions): Cell {
  const { type, bytes } = value;
  if (as && !takes(as, value)) throw wrongType(value);
  switch (column.scalar) {
    case 'STRING':
      return withinLength(as === 'json' ? toJson(value, fractions) : textFor(value, fractions), column);
    case 'INT64':
      return integerOf(value);
    case 'FLOAT64':
    case 'FLOAT32':
      return floatOf(value, column.scalar === 'FLOAT32');
    case 'NUMERIC':
      return numericOf(value, column);
    case 'BOOL':
      if (type === Type.boolean) return bytes[0] !== 0;
      break;
    case 'TIMESTAMP':
      return timeText(timeOf(value, as));
    case 'DATE': {
      const time = timeOf(value, as);
      if (time % DAY !== 0n) throw new Misfit('has a time of day');
      return timeText(time).slice(0, 10);
    }
    case 'JSON': {
      const text = toJson(value, fractions);
      if (Buffer.byteLength(text) > MAX_CELL_BYTES) throw tooLarge();
      if (column.isJsonb && hasZero(text)) throw new Misfit('has the character U+0000, which jsonb cannot hold');
      return text;
    }
    case 'BYTES': {
      if (type !== Type.binary && type !== Type.objectId) break;
      if (type === Type.binary && !as && bytes[4] !== 0 && !isUuid(value)) throw new Misfit('has a binary subtype');
      const content = type === Type.binary ? bytes.subarray(5) : bytes;
      if (content.length > MAX_CELL_BYTES) throw tooLarge();
      if (content.length > (column.length ?? MAX_CELL_BYTES)) throw new Misfit(`has more than ${column.length} bytes`);
      return content.toString('base64');
    }
    case 'UUID':
      if (isUuid(value)) return uuidText(value);
      if (type === Type.string && UUID_TEXT.test(stringOf(bytes))) return stringOf(bytes);
  }
  throw wrongType(value);
}

function textFor(value: Value, fractions: Fractions): string {
  const { type, bytes } = value;
  if (type === Type.string) return stringOf(bytes);
  if (type === Type.objectId) return bytes.toString('hex');
  if (isUuid(value)) return uuidText(value);
  const number = digitsIn(value);
  if (number) return plainText(number);
  if (type === Type.document || type === Type.array) return toJson(value, fractions === 'either' ? 'text' : fractions);
  throw wrongType(value);
}

function withinLength(text: string, { length = MAX_CHARACTERS }: ColumnType): string {
  if (text.length <= length) return text;
  let characters = 0;
  for (const _ of text) if (++characters > length) throw new Misfit(`has more than ${length} characters`);
  return text;
}

function finite(value: Value): Digits {
  const number = digitsIn(value);
  if (number) return number;
  throw value.type === Type.double || value.type === Type.decimal ? new Misfit('is not finite') : wrongType(value);
}

function integerOf(value: Value): string {
  if (value.type === Type.int32) return `${value.bytes.readInt32LE(0)}`;
  const number = finite(value);
  if (number.exponent < 0) throw new Misfit('has a fraction');
  // The shortest digits of a large double are not its value.
  const whole = BigInt(value.type === Type.double ? value.bytes.readDoubleLE(0) : plainText(number));
  if (!isInt64(whole)) throw new Misfit('is beyond 64 bits');
  return `${whole}`;
}

function floatOf(value: Value, isShort: boolean): Cell {
  const isBinary = value.type === Type.double || value.type === Type.int32;
  const text = isBinary ? '' : plainText(finite(value));
  const number = isBinary ? (asNumber(value) as number) : Number(text);
  const back = isBinary ? undefined : digitsOf(`${number}`);
  const isKept = isBinary || (back && plainText(back) === text);
  if (!isKept || (isShort && !Object.is(Math.fround(number), number))) throw new Misfit('would be rounded');
  return Number.isFinite(number) ? number : `${number}`;
}

export const fitsNumeric = ({ digits, exponent }: Digits) =>
  -exponent <= NUMERIC.fraction && digits.length + exponent <= NUMERIC.whole;

function numericOf(value: Value, { isUnbounded }: ColumnType): string {
  const number = finite(value);
  if (isUnbounded || fitsNumeric(number)) return plainText(number);
  throw new Misfit(`has more than ${NUMERIC.whole} digits before the point or ${NUMERIC.fraction} after it`);
}

function timeOf(value: Value, as: Form | undefined): bigint {
  let time: bigint | undefined;
  if (value.type === Type.date) time = value.bytes.readBigInt64LE(0) * MILLISECOND;
  else if (value.type === Type.string) time = parseTime(stringOf(value.bytes));
  else if (as === 'epochSeconds' || as === 'epochMillis') {
    const number = finite(value);
    const exponent = number.exponent + (as === 'epochSeconds' ? 9 : 6);
    if (exponent < 0) throw new Misfit('is finer than a nanosecond');
    time = BigInt(plainText({ ...number, exponent }));
  } else throw wrongType(value);
  if (time === undefined) throw new Misfit('is neither a date nor an RFC 3339 time with its zone');
  if (!isInRange(time)) throw new Misfit('is outside the years 1 to 9999');
  return time;
}

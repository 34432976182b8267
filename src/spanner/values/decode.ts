/** A cell as BSON. One that its form cannot hold whole, as an application may have written it, goes by its column's type. */
import { Type, Value } from '../../bson/reader.js';
import { NULL } from '../../bson/tree.js';
import { binary, toValue, uuid } from '../../bson/writer.js';
import { digitsIn, digitsOf, exactNumber, plainText } from '../../jobs/stores/numbers.js';
import { type Cell, type ColumnType, isList } from '../wire.js';
import { type Format, isNumeric } from './forms.js';
import { fromJson } from './from-json.js';
import { date, decimal, double, long, objectId, UUID_TEXT } from './scalars.js';
import { MILLISECOND, parseTime, SECOND, timeText } from './times.js';
import type { Fractions } from './to-json.js';

type Single = string | number | boolean;

export function decodeCell(cell: Cell, type: ColumnType, format: Format = {}, fractions: Fractions = 'either'): Value {
  if (cell === null) return NULL;
  if (isList(cell)) return toValue(cell.map((item) => decodeCell(item, type, format, fractions)));
  return (format.as && inForm(cell, type, format, fractions)) || byType(cell, type, fractions);
}

function byType(cell: Single, { scalar }: ColumnType, fractions: Fractions): Value {
  switch (scalar) {
    case 'INT64':
    case 'NUMERIC':
      return cell === 'NaN' ? (decimal(cell) as Value) : exactNumber(`${cell}`);
    case 'FLOAT32':
    case 'FLOAT64':
      return double(Number(cell));
    case 'BYTES':
      return binary(Buffer.from(`${cell}`, 'base64'), 0);
    case 'JSON':
      return fromJson(`${cell}`, fractions, true);
    case 'TIMESTAMP': {
      const time = parseTime(`${cell}`);
      if (time === undefined) return toValue(cell);
      return time % MILLISECOND === 0n ? date(time / MILLISECOND) : toValue(timeText(time));
    }
    default:
      return toValue(cell);
  }
}

function inForm(cell: Single, { scalar }: ColumnType, format: Format, fractions: Fractions): Value | undefined {
  const { as, digits = 0 } = format;
  const text = `${cell}`;
  if (as && isNumeric(as)) return numberIn(cell, format);
  if (as === 'objectId') return objectId(scalar === 'BYTES' ? Buffer.from(text, 'base64').toString('hex') : text);
  if (as === 'uuid' && scalar !== 'BYTES') return UUID_TEXT.test(text) ? uuid(text.replaceAll('-', '')) : undefined;
  if (as === 'uuid') {
    const bytes = Buffer.from(text, 'base64');
    return bytes.length === 16 ? binary(bytes, 4) : undefined;
  }
  if (as === 'json' && scalar === 'STRING') {
    try {
      return fromJson(text, fractions, false);
    } catch {
      return undefined;
    }
  }
  const time = scalar === 'TIMESTAMP' || scalar === 'DATE' ? parseTime(text) : undefined;
  if (time === undefined) return undefined;
  if (as === 'timestampText') return toValue(timeText(time, digits));
  if (as === 'epochSeconds') return exactNumber(`${time}e-9`);
  if (as === 'epochMillis') return exactNumber(`${time}e-6`);
  return as === 'date' && time % SECOND === 0n ? date(time / MILLISECOND) : undefined;
}

function numberIn(cell: Single, { as, digits = 0 }: Format): Value | undefined {
  if (as === 'double' && typeof cell === 'number') return double(cell);
  if (as === 'intOrDouble' && typeof cell === 'number') return toValue(cell);
  const number = digitsOf(`${cell}`);
  if (!number) return undefined;
  const text = plainText(number);
  if (as === 'double' || as === 'intOrDouble') {
    const near = digitsIn(double(Number(text)));
    if (near && plainText(near) === text) return as === 'double' ? double(Number(text)) : toValue(Number(text));
  }
  if (as === 'decimal') {
    const [whole, fraction = ''] = text.split('.');
    const padded = fraction.padEnd(digits, '0');
    return decimal(padded ? `${whole}.${padded}` : text) ?? exactNumber(text);
  }
  const exact = exactNumber(text);
  return as === 'long' && exact.type === Type.int32 ? long(BigInt(text)) : exact;
}

/** Stands in a row's rest for a field that is not there, where a NULL would otherwise bring it back as null. */
export const ABSENT = new Value(Type.undefined, Buffer.alloc(0));

/** Exact decimal numbers, as other stores have them, in BSON. Nothing is rounded on the way. */
import { Decimal128 } from 'bson';
import { asString, fields, Type, Value } from '../../bson/reader.js';
import { toValue } from '../../bson/writer.js';

/** The one field of a document that stands for a number with more digits than a decimal's 34. */
export const WIDE = 'numberWide';

const NUMBER = /^([+-]?)(\d*)(?:\.(\d*))?(?:e([+-]?\d{1,5}))?$/i;
const DECIMAL_DIGITS = 34;

/** Its value is `sign digits × 10^exponent`, with no zero at either end of the digits. Zero has none. */
export interface Digits {
  readonly sign: '' | '-';
  readonly digits: string;
  readonly exponent: number;
}

export function digitsOf(text: string): Digits | undefined {
  const [isNumber, sign, whole = '', fraction = '', exponent = '0'] = NUMBER.exec(text) ?? [];
  if (!isNumber || whole + fraction === '') return undefined;
  const all = (whole + fraction).replace(/^0+/, '');
  let end = all.length;
  while (all[end - 1] === '0') end--;
  if (end === 0) return { sign: '', digits: '', exponent: 0 };
  return {
    sign: sign === '-' ? sign : '',
    digits: all.slice(0, end),
    exponent: Number(exponent) - fraction.length + all.length - end,
  };
}

/** Without an exponent. */
export function plainText({ sign, digits, exponent }: Digits): string {
  if (exponent >= 0) return sign + (digits ? digits + '0'.repeat(exponent) : '0');
  const padded = digits.padStart(1 - exponent, '0');
  return `${sign}${padded.slice(0, exponent)}.${padded.slice(exponent)}`;
}

/** The narrowest of an int, a long and a decimal that holds it, or else `{numberWide: its text}`. */
export function exactNumber(text: string): Value {
  const number = digitsOf(text);
  if (!number) throw new RangeError('an exact number is not a number');
  const { sign, digits, exponent } = number;
  const whole = exponent >= 0 && digits.length + exponent <= 19 ? BigInt(plainText(number)) : undefined;
  if (whole !== undefined && whole === BigInt.asIntN(32, whole)) return toValue(Number(whole));
  if (whole !== undefined && whole === BigInt.asIntN(64, whole)) {
    const bytes = Buffer.allocUnsafe(8);
    bytes.writeBigInt64LE(whole);
    return new Value(Type.int64, bytes);
  }
  if (digits.length > DECIMAL_DIGITS || Math.abs(exponent) > 6000) return toValue({ [WIDE]: plainText(number) });
  const isShort = exponent > 0 && digits.length + exponent <= DECIMAL_DIGITS;
  return new Value(
    Type.decimal,
    Buffer.from(Decimal128.fromString(isShort ? plainText(number) : `${sign}${digits}E${exponent}`).bytes),
  );
}

/** Of any finite number, wide ones included. A double has the shortest digits that lead back to it. */
export function digitsIn({ type, bytes }: Value): Digits | undefined {
  switch (type) {
    case Type.int32:
      return digitsOf(String(bytes.readInt32LE(0)));
    case Type.int64:
      return digitsOf(String(bytes.readBigInt64LE(0)));
    case Type.double:
      return digitsOf(String(bytes.readDoubleLE(0)));
    case Type.decimal:
      return digitsOf(new Decimal128(bytes).toString());
    case Type.document: {
      const [[name, text] = [], other] = bytes.toString('latin1', 5, 5 + WIDE.length) === WIDE ? fields(bytes) : [];
      const number = name === WIDE && !other ? digitsOf(asString(text) ?? '') : undefined;
      return number && number.digits.length > DECIMAL_DIGITS ? number : undefined;
    }
    default:
      return undefined;
  }
}

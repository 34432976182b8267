import { Type, Value } from '../bson/reader.js';
import { type Digits, digitsIn, digitsOf, exactNumber, plainText } from '../jobs/stores/numbers.js';
import { asText, type Codec, misfit } from './codec.js';
import type { Cell } from './server.js';

const OUT_OF_RANGE = 'is out of range';

const numberIn = (value: Value) => digitsIn(value) ?? misfit('is not a finite number');
const decode = (cell: Cell) => exactNumber(String(cell));

/** The double whose shortest digits are these, if there is one. */
export function doubleOf({ sign, digits, exponent }: Digits): number | undefined {
  const double = Number(`${sign}${digits || 0}e${exponent}`);
  const back = digitsOf(String(double));
  return back?.digits === digits && back.exponent === exponent ? double : undefined;
}

function integerIn(value: Value): bigint {
  if (value.type === Type.int32) return BigInt(value.bytes.readInt32LE(0));
  if (value.type === Type.boolean) return value.bytes[0] ? 1n : 0n;
  const number = numberIn(value);
  if (number.exponent < 0) misfit('has a fraction');
  if (number.exponent > 20) misfit(OUT_OF_RANGE);
  return BigInt(value.type === Type.double ? value.bytes.readDoubleLE(0) : plainText(number));
}

function integers(fits: (integer: bigint) => boolean, cast: string): Codec {
  return {
    encode(value) {
      const integer = integerIn(value);
      return fits(integer) ? String(integer) : misfit(OUT_OF_RANGE);
    },
    decode,
    parameter: `CAST(? AS ${cast})`,
    read: (column) => asText(`CAST(${column} AS ${cast})`),
  };
}

export const integerCodec = (bits: number, isUnsigned: boolean) =>
  isUnsigned
    ? integers((integer) => integer === BigInt.asUintN(bits, integer), 'UNSIGNED')
    : integers((integer) => integer === BigInt.asIntN(bits, integer), 'SIGNED');

/** The server would take 24 for 2024. */
export const yearCodec = integers((year) => year === 0n || (year >= 1901n && year <= 2155n), 'SIGNED');

export function decimalCodec(precision: number, scale: number, isUnsigned: boolean): Codec {
  return {
    encode(value) {
      const number = numberIn(value);
      if (-number.exponent > scale) misfit('has too many decimal places');
      const isTooLarge = number.digits.length + number.exponent > precision - scale;
      return isTooLarge || (isUnsigned && number.sign) ? misfit(OUT_OF_RANGE) : plainText(number);
    },
    decode,
    parameter: `CAST(? AS DECIMAL(${precision}, ${scale}))`,
    read: asText,
  };
}

/** `scale` is the D of FLOAT(M, D). */
export function floatCodec(isSingle: boolean, scale: number | undefined): Codec {
  const kept = (double: number) => {
    // The server rounds the fraction apart from the whole part, which can change the last bit.
    const whole = Math.floor(double);
    const rounded = scale === undefined ? double : whole + Math.round((double - whole) * 10 ** scale) / 10 ** scale;
    return isSingle ? Math.fround(rounded) : rounded;
  };
  return {
    encode(value) {
      const number = numberIn(value);
      const double = value.type === Type.double ? value.bytes.readDoubleLE(0) : doubleOf(number);
      return double !== undefined && kept(double) === double ? double : misfit('would be rounded');
    },
    decode(cell) {
      const bytes = Buffer.allocUnsafe(8);
      bytes.writeDoubleLE(Number(cell) || 0);
      return new Value(Type.double, bytes);
    },
  };
}

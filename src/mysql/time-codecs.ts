import { asString, Type, Value } from '../bson/reader.js';
import { int64, toValue } from '../bson/writer.js';
import { asText, type Codec, misfit } from './codec.js';

const RFC_3339 = /^(\d{4}-\d\d-\d\d)(?:T(\d\d:\d\d:\d\d)(?:\.(\d{1,30}))?(Z|[+-]\d\d:\d\d))?$/i;
const TIME = /^(-?(?:\d\d|[1-9]\d\d):[0-5]\d:[0-5]\d)(?:\.(\d{1,30}))?$/;

/** In UTC. The fraction of a second has no zero at its end. */
interface Moment {
  readonly day: string;
  readonly time: string;
  readonly fraction: string;
}

const trimmed = (fraction = '') => fraction.replace(/0+$/, '');
const dotted = (fraction: string) => fraction && `.${fraction}`;
const within = (digits: number, fraction: string) =>
  fraction.length > digits ? misfit('has too fine a fraction of a second') : dotted(fraction);

function momentAt(ms: number, fraction?: string): Moment {
  const date = new Date(ms);
  const year = date.getUTCFullYear();
  if (!(year >= 1 && year <= 9999)) misfit('is out of range');
  const text = date.toISOString();
  return { day: text.slice(0, 10), time: text.slice(11, 19), fraction: trimmed(fraction ?? text.slice(20, 23)) };
}

function momentIn(value: Value): Moment {
  if (value.type === Type.date) return momentAt(Number(value.bytes.readBigInt64LE(0)));
  const [, day, time = '00:00:00', fraction = '', zone = 'Z'] = RFC_3339.exec(asString(value) ?? '') ?? [];
  const ms = Date.parse(`${day}T${time}${zone.toUpperCase()}`);
  // `Date.parse` takes the 30th of February for a day in March.
  const isReal = !Number.isNaN(ms) && new Date(`${day}T${time}Z`).toISOString().startsWith(`${day}T${time}`);
  return isReal ? momentAt(ms, fraction) : misfit('is neither a date nor RFC 3339 text');
}

export const dateCodec: Codec = {
  encode(value) {
    const { day, time, fraction } = momentIn(value);
    return time === '00:00:00' && !fraction ? day : misfit('has a time of day');
  },
  decode: (cell) => toValue(String(cell)),
  parameter: 'CAST(? AS DATE)',
  read: asText,
};

export function dateTimeCodec(digits: number): Codec {
  return {
    encode(value) {
      const { day, time, fraction } = momentIn(value);
      return `${day} ${time}${within(digits, fraction)}`;
    },
    decode(cell) {
      const [whole = '', fraction] = String(cell).split('.');
      const text = `${whole.replace(' ', 'T')}${dotted(trimmed(fraction))}Z`;
      const ms = trimmed(fraction).length > 3 ? Number.NaN : Date.parse(text);
      return Number.isNaN(ms) ? toValue(text) : new Value(Type.date, int64(ms).bytes);
    },
    parameter: `CAST(? AS DATETIME(${digits}))`,
    read: asText,
  };
}

export function timeCodec(digits: number): Codec {
  return {
    encode(value) {
      const [, whole, fraction] = TIME.exec(asString(value) ?? '') ?? [];
      if (!whole) misfit('is not text like 23:59:59');
      if (Math.abs(Number.parseInt(whole, 10)) > 838) misfit('is out of range');
      return `${whole}${within(digits, trimmed(fraction))}`.replace(/^-(?=00:00:00$)/, '');
    },
    decode(cell) {
      const [whole, fraction] = String(cell).split('.');
      return toValue(`${whole}${dotted(trimmed(fraction))}`);
    },
    parameter: `CAST(? AS TIME(${digits}))`,
    read: asText,
  };
}

import { fields, Type, type Value } from '../bson/reader.js';
import { binary, toValue } from '../bson/writer.js';
import { digitsIn, plainText } from '../jobs/stores/numbers.js';
import { asText, type Codec, misfit, textIn } from './codec.js';
import { jsonOf } from './json.js';
import type { Cell } from './server.js';

const TOO_LONG = 'is too long';
const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/;
/** Generic, and the two of a UUID. Others mean something that the bytes alone do not. */
const PLAIN_SUBTYPES = new Set([0, 3, 4]);
const ESCAPED: Record<string, string> = { n: '\n', r: '\r', 0: '\0' };

const decode = (cell: Cell) => toValue(String(cell));

function stringIn(value: Value): string {
  const { type, bytes } = value;
  if (type === Type.string) return textIn(value);
  if (type === Type.objectId) return bytes.toString('hex');
  if (type === Type.binary && bytes[4] === 4 && bytes.length === 21)
    return bytes.toString('hex', 5).replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
  const isNested = type === Type.array || (type === Type.document && !digitsIn(value));
  return isNested ? jsonOf(value, plainText) : misfit('is not text');
}

function characterCount(text: string): number {
  let count = 0;
  for (const _ of text) count++;
  return count;
}

/** Lengths are checked here because even a strict server cuts off spaces that do not fit. */
export function charCodec(length: number, isPadded: boolean): Codec {
  return {
    encode(value) {
      const text = stringIn(value);
      if (text.length > length && characterCount(text) > length) misfit(TOO_LONG);
      return isPadded && text.endsWith(' ') ? misfit('ends in a space, which would be lost') : text;
    },
    decode,
  };
}

/** `width` is the most bytes that a character of that set takes. */
export function textCodec(bytes: number, charset: string, width: number): Codec {
  const sizeOf = (text: string) =>
    charset.startsWith('utf8')
      ? Buffer.byteLength(text)
      : characterCount(text) * (/\s/.test(text.slice(-1)) ? width : 1);
  return {
    encode(value) {
      const text = stringIn(value);
      return sizeOf(text) > bytes ? misfit(TOO_LONG) : text;
    },
    decode,
  };
}

export function bytesCodec(length: number, isPadded: boolean): Codec {
  return {
    encode({ type, bytes }) {
      if (type !== Type.binary && type !== Type.objectId) misfit('is not binary');
      if (type === Type.binary && !PLAIN_SUBTYPES.has(bytes[4] as number)) misfit('has a subtype that would be lost');
      const content = type === Type.binary ? bytes.subarray(5) : bytes;
      if (content.length > length) misfit(TOO_LONG);
      return isPadded && content.length < length ? misfit('is too short, and would be padded') : content;
    },
    decode: (cell) => binary(cell as Buffer, 0),
  };
}

export const uuidCodec: Codec = {
  encode(value) {
    const text = stringIn(value);
    return UUID.test(text) ? text : misfit('is not a UUID in lower case');
  },
  decode,
  read: asText,
};

/** Of a type like `enum('a','b')`. */
const membersOf = (type: string) =>
  [...type.matchAll(/'((?:[^']|'')*)'/g)].map(([, member = '']) =>
    member.replaceAll("''", "'").replace(/\\(.)/g, (_, letter: string) => ESCAPED[letter] ?? letter),
  );

/** The server would take another case for a member, and a number for a member's place. */
export function enumCodec(type: string): Codec {
  const members = new Set(membersOf(type));
  return {
    encode(value) {
      const text = stringIn(value);
      return members.has(text) ? text : misfit('is not a member');
    },
    decode,
  };
}

export function setCodec(type: string): Codec {
  const members = membersOf(type);
  return {
    encode(value) {
      const listed = (text: string) => (text ? text.split(',') : []);
      const given =
        value.type === Type.array ? fields(value.bytes).map(([, item]) => stringIn(item)) : listed(stringIn(value));
      const known = members.filter((member) => given.includes(member));
      return known.length === given.length ? known.join(',') : misfit('is not a list of distinct members');
    },
    decode,
  };
}

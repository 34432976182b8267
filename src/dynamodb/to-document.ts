/** Items as documents. The service keeps no order of attributes or in sets, so both are sorted. */
import { Type, Value } from '../bson/reader.js';
import { binary, build, type Entries, fromEntries, type Writable } from '../bson/writer.js';
import { MirrorError } from '../common/errors.js';
import { digitsOf, exactNumber } from '../jobs/stores/numbers.js';
import {
  type Attribute,
  bufferOf,
  fieldName,
  type Item,
  isKeyedById,
  type Key,
  looksWide,
  topFieldName,
} from './item.js';

/** Hears of each set, and of each list that would be taken for one if its path were that of a set. */
type OnArray = (path: string, isSet: boolean) => void;

const ignore: OnArray = () => {};
const bytesValue = (bytes: Uint8Array) => binary(bufferOf(bytes), 0);

export function toDocument(item: Item, key: Key, onArray = ignore): Buffer {
  const entries = Object.keys(item)
    .filter((name) => name !== '_id' || !isKeyedById(key))
    .sort()
    .map((name) => {
      const field = topFieldName(name, key);
      return [field, convert(item[name], field, onArray)] as const;
    });
  return fromEntries([['_id', idOf(item, key)], ...entries]);
}

export const toKeyDocument = (item: Item, key: Key) => build({ _id: idOf(item, key) });

function idOf(item: Item, key: Key): Writable {
  const entries = key.map(({ name }) => [fieldName(name), convert(item[name], name, ignore)] as const);
  const [first, second] = entries;
  return first && !second ? first[1] : fromEntries(entries);
}

function convert(value: Attribute | undefined, path: string, onArray: OnArray): Writable {
  if (value?.S !== undefined) return value.S;
  if (value?.N !== undefined) return exactNumber(value.N);
  if (value?.BOOL !== undefined) return value.BOOL;
  if (value?.NULL !== undefined) return null;
  if (value?.B) return bytesValue(value.B);
  if (value?.L) {
    if (!value.L.some(({ L, SS, NS, BS }) => L ?? SS ?? NS ?? BS)) onArray(path, false);
    return value.L.map((member) => convert(member, path, onArray));
  }
  if (value?.M) return new Value(Type.document, fromEntries(entriesOf(value.M, path, onArray)));
  const members =
    value?.SS?.toSorted() ??
    value?.NS?.toSorted(compareNumbers).map(exactNumber) ??
    value?.BS?.toSorted(Buffer.compare).map(bytesValue);
  if (!members)
    throw new MirrorError(
      `the attribute ${path} came without a value of a type that mirror knows.`,
      'Check that the endpoint is DynamoDB; if it is, please report this.',
    );
  onArray(path, true);
  return members;
}

function entriesOf(map: Item, path: string, onArray: OnArray): Entries {
  const names = Object.keys(map).sort();
  return names.map((name) => {
    const field = names.length === 1 && looksWide(name, map[name]?.S) ? `${name}_` : fieldName(name);
    return [field, convert(map[name], `${path}.${field}`, onArray)];
  });
}

function compareNumbers(left: string, right: string): number {
  const roughly = Number(left) - Number(right);
  const [a, b] = roughly === 0 ? [digitsOf(left), digitsOf(right)] : [];
  if (!a || !b) return roughly;
  const least = Math.min(a.exponent, b.exponent);
  const scaled = ({ sign, digits, exponent }: typeof a) => BigInt(`${sign}0${digits}${'0'.repeat(exponent - least)}`);
  return Number(scaled(a) - scaled(b));
}

/** An item as the service sends it, and the names that its attributes have in a document. */
import type { AttributeValue } from '@aws-sdk/client-dynamodb';
import { digitsOf, plainText, WIDE } from '../jobs/stores/numbers.js';

export type Attribute = AttributeValue;
export type Item = Record<string, Attribute>;

export interface KeyAttribute {
  readonly name: string;
  /** Unknown for an export whose table is gone. */
  readonly type?: string | undefined;
}

/** The hash key, and the range key if there is one. */
export type Key = readonly KeyAttribute[];

const DECIMAL_DIGITS = 34;

export const bufferOf = (bytes: Uint8Array) => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);

/** The same for two values of a key or a set exactly when the service holds them equal. */
export function scalarText(value: Attribute | undefined): string {
  const number = value?.N === undefined ? undefined : digitsOf(value.N);
  if (number) return `N${plainText(number)}`;
  return value?.B ? `B${bufferOf(value.B).toString('base64')}` : `S${value?.S}`;
}

export const keyText = (item: Item, key: Key) => JSON.stringify(key.map(({ name }) => scalarText(item[name])));

// Each escape below also escapes what looks like its result, so every name has exactly one counterpart.

/** BSON ends a name at a zero byte. */
export const fieldName = (attribute: string) =>
  attribute.includes('%') || attribute.includes('\0')
    ? attribute.replace(/%((?:25)*00)/g, '%25$1').replaceAll('\0', '%00')
    : attribute;

export const attributeName = (field: string) =>
  field.includes('%') ? field.replaceAll('%00', '\0').replace(/%25((?:25)*00)/g, '%$1') : field;

/** Whether the attribute `_id` is the whole key, and so the document's `_id` too. */
export const isKeyedById = (key: Key) => key.length === 1 && key[0]?.name === '_id';

export const topFieldName = (attribute: string, key: Key) =>
  /^_id_*$/.test(attribute) && !isKeyedById(key) ? `${attribute}_` : fieldName(attribute);

export const topAttributeName = (field: string, key: Key) =>
  /^_id_+$/.test(field) && !isKeyedById(key) ? field.slice(0, -1) : attributeName(field);

const WIDE_NAME = new RegExp(`^${WIDE}_*$`);

/** Whether a map of this one entry would pass for a wide number, or for the escape of such a map. */
export const looksWide = (name: string, text: string | undefined) =>
  WIDE_NAME.test(name) && (digitsOf(text ?? '')?.digits.length ?? 0) > DECIMAL_DIGITS;

/** The column for a field's sampled values. A candidate is tried with the encoder and the decoder that a run will use. */
import { fields, Type, type Value } from '../../bson/reader.js';
import { digitsIn, plainText } from '../../jobs/stores/numbers.js';
import { parseType } from '../catalog.js';
import type { Dialect } from '../dialect.js';
import { decodeCell } from '../values/decode.js';
import { encodeCell } from '../values/encode.js';
import type { Form } from '../values/forms.js';
import { Misfit } from '../values/misfit.js';
import { isSame } from '../values/scalars.js';

export interface Choice {
  readonly type: string;
  readonly as: Form;
  readonly digits?: number;
}

export interface Setting {
  readonly dialect: Dialect;
  /** The source has one type of number, of which the sample may show only whole ones. */
  readonly hasExactNumbers: boolean;
}

const TEXT = 'STRING(MAX)';
export const ANY: Choice = { type: 'JSON', as: 'json' };

const OTHERS: readonly Choice[] = [
  { type: 'BOOL', as: 'bool' },
  { type: 'STRING(24)', as: 'objectId' },
  { type: 'TIMESTAMP', as: 'date' },
  { type: 'STRING(36)', as: 'uuid' },
  { type: 'BYTES(MAX)', as: 'binary' },
  { type: TEXT, as: 'string' },
];
const TIME_TEXTS: readonly Choice[] = [
  { type: 'DATE', as: 'dateText' },
  { type: 'TIMESTAMP', as: 'timestampText' },
  ...[3, 6, 9].map((digits): Choice => ({ type: 'TIMESTAMP', as: 'timestampText', digits })),
];
/** A number alone does not tell a time from an amount, so its name has to as well. */
const TIME_NAME =
  /(^|_)(at|on|ts|ttl|time|timestamp|date|epoch|created|updated|modified|expires|expiry)(_ms|_millis|_seconds)?$/;
/** The years 2000 to 2100, in seconds. */
const [EARLIEST, LATEST] = [946_684_800, 4_102_444_800];

/** How many of the values come back as they were; nothing if one does not fit. */
function exactIn(values: readonly Value[], choice: Choice, { dialect }: Setting): number | undefined {
  const type = parseType(choice.type, dialect);
  const back = (value: Value) => decodeCell(encodeCell(value, type, choice, 'double'), type, choice, 'double');
  try {
    return values.filter((value) => isSame(back(value), value)).length;
  } catch (error) {
    if (error instanceof Misfit) return undefined;
    throw error;
  }
}

function epochChoices(name: string, values: readonly Value[]): Choice[] {
  if (!TIME_NAME.test(name.replace(/([a-z\d])([A-Z])/g, '$1_$2').toLowerCase())) return [];
  const numbers = values.map(digitsIn).map((number) => Number(number && plainText(number)));
  const areIn = (unit: number) => numbers.every((number) => number >= EARLIEST * unit && number < LATEST * unit);
  return areIn(1)
    ? [{ type: 'TIMESTAMP', as: 'epochSeconds' }]
    : areIn(1000)
      ? [{ type: 'TIMESTAMP', as: 'epochMillis' }]
      : [];
}

/** The better ones first. */
function numberChoices(values: readonly Value[], isKey: boolean, setting: Setting): Choice[] {
  const has = (type: number) => values.some((value) => value.type === type);
  const mayBeNumeric = !isKey || setting.dialect === 'googlesql';
  const exact = (...types: string[]) => types.filter((type) => mayBeNumeric || type !== 'NUMERIC');
  const each = (type: string, ...forms: Form[]) => forms.map((as) => ({ type, as }));
  if (setting.hasExactNumbers)
    return exact(...(isKey ? ['INT64'] : []), 'NUMERIC', TEXT).flatMap((type) => each(type, 'number'));
  const scales = [2, 1, 3, 4, 6].map((digits): Choice => ({ type: 'NUMERIC', as: 'decimal', digits }));
  if (has(Type.decimal) || has(Type.document))
    return mayBeNumeric ? [...each('NUMERIC', 'decimal', 'number'), ...scales] : [];
  if (has(Type.double)) return each('FLOAT64', 'double', 'intOrDouble');
  // An int too large for its type comes back as a long, so both would keep a sample of large longs.
  return has(Type.int32) ? each('INT64', 'int', 'long') : each('INT64', 'long');
}

function single(name: string, values: readonly Value[], isKey: boolean, setting: Setting): Choice | undefined {
  if (values.length === 0) return undefined;
  const isNumber = (value: Value) => value.type === Type.double || value.type === Type.decimal || digitsIn(value);
  const areNumbers = values.every(isNumber);
  // A key has no rest to note another spelling of its time in.
  const times = isKey ? [] : areNumbers ? epochChoices(name, values) : TIME_TEXTS;
  const time = times.find((choice) => exactIn(values, choice, setting) === values.length);
  if (time) return time;
  let [best, most] = [undefined as Choice | undefined, -1];
  for (const choice of areNumbers ? numberChoices(values, isKey, setting) : OTHERS) {
    const count = exactIn(values, choice, setting) ?? -1;
    if (count > most) [best, most] = [choice, count];
    if (most === values.length) break;
  }
  return best;
}

const present = (values: readonly Value[]) => values.filter(({ type }) => type !== Type.null);

export const itemsOf = (values: readonly Value[]) =>
  values.flatMap(({ type, bytes }) => (type === Type.array ? fields(bytes).map(([, item]) => item) : []));

export function chooseColumn(name: string, all: readonly Value[], setting: Setting): Choice {
  const values = present(all);
  if (!values.every(({ type }) => type === Type.array)) return single(name, values, false, setting) ?? ANY;
  const item = single(name, present(itemsOf(values)), false, setting);
  return item ? { ...item, type: `ARRAY<${item.type}>` } : ANY;
}

/** JSON cannot be a key, but its text can. */
export function chooseKey(values: readonly Value[], setting: Setting): Choice {
  const choice = present(values).length === values.length ? single('', values, true, setting) : undefined;
  return choice ?? { type: TEXT, as: 'json' };
}

/**
 * An incremental stage reads from its mark, less the overlap. The mark is taken before a pass and kept only after it. It
 * is a value that the data had and that the server's clock has reached, so neither a writer's clock nor ours can move it.
 */
import { typeName } from '../bson/difference.js';
import { asNumber, asString, field, Type, Value } from '../bson/reader.js';
import { build, type Fields, int64, timestamp, toValue } from '../bson/writer.js';
import { ExitCode, MirrorError } from '../common/errors.js';
import { parseDuration } from '../common/units.js';
import type { Log } from '../engine/contracts.js';
import { positionAt } from '../engine/position.js';
import type { Input } from './contracts.js';
import { dateValue } from './file/values.js';
import type { Stage } from './job.js';
import { allOf, condition, queryOf } from './query.js';
import { stepsOf } from './transform/paths.js';
import { valueAt } from './write/keys.js';

/** A transaction may stay open for this long. */
const DEFAULT_OVERLAP = '60s';
const ISO_TIME = /^\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d/;

export const packed = (mark: Value | undefined) => mark && build({ mark });
export const unpacked = (document: Buffer | undefined) => document && field(document, 'mark');

/** The time that a value stands for, and the lowest value of its kind for any time. */
function asTime(value: Value): { time: number; at(time: number): Value } | undefined {
  const seconds = (time: number) => Math.min(Math.max(Math.floor(time / 1000), 0), 2 ** 32 - 1);
  const { type, bytes } = value;
  if (type === Type.date) return { time: Number(bytes.readBigInt64LE(0)), at: dateValue };
  if (type === Type.timestamp)
    return { time: bytes.readUInt32LE(4) * 1000, at: (time) => timestamp(positionAt(seconds(time))) };
  if (type === Type.objectId) {
    const at = (time: number) =>
      new Value(type, Buffer.from(seconds(time).toString(16).padStart(8, '0').padEnd(24, '0'), 'hex'));
    return { time: bytes.readUInt32BE(0) * 1000, at };
  }
  const [text = ''] = ISO_TIME.exec(asString(value) ?? '') ?? [];
  const time = Date.parse(`${text.replace(' ', 'T')}Z`);
  const at = (other: number) => toValue(new Date(other).toISOString().slice(0, 19).replace('T', text.charAt(10)));
  return Number.isNaN(time) ? undefined : { time, at };
}

export function sinceOf(mark: Value, { incremental, source }: Stage): Value {
  const { overlap, field: path } = incremental ?? {};
  const moment = asTime(mark);
  if (moment) return moment.at(moment.time - (parseDuration(overlap ?? DEFAULT_OVERLAP) ?? 0));
  const [number, amount] = [asNumber(mark), Number(overlap ?? 0)];
  if (overlap === undefined || parseDuration(overlap) === 0) return mark;
  if (number === undefined || Number.isNaN(amount)) {
    throw new MirrorError(
      `the overlap ${overlap} cannot be taken from ${path} of ${source.namespace}, which is a ${typeName(mark)} and no time.`,
      number === undefined ? 'Remove overlap.' : "Give overlap as a plain number, in that field's own unit.",
      ExitCode.usage,
    );
  }
  if (mark.type !== Type.int64) return toValue(number - amount);
  const lower = int64(0);
  lower.bytes.writeBigInt64LE(mark.bytes.readBigInt64LE(0) - BigInt(Math.ceil(amount)));
  return lower;
}

const ORDERED: readonly number[] = [
  Type.date,
  Type.timestamp,
  Type.objectId,
  Type.string,
  Type.int32,
  Type.int64,
  Type.double,
  Type.decimal,
];

const kindOf = (value: Value | undefined) =>
  value && (asNumber(value) === undefined && value.type !== Type.decimal ? typeName(value) : 'number');

/** Nothing while no document has a value. */
export async function nextMark(stage: Stage, input: Input, old: Value | undefined, now: number, log: Log) {
  const path = stage.incremental?.field;
  if (path === undefined) return dateValue(now);
  const { namespace } = stage.source;
  const { filter } = queryOf(stage, { now });
  const find = (end: 'highest' | 'lowest', ...tests: Fields[]) =>
    input.outermost(path, allOf(filter, ...tests.map((test) => condition(path, test))), end);
  const markIn = (document: Buffer | undefined) => document && valueAt(document, stepsOf(path));
  const [top, bottom] = [await find('highest'), await find('lowest')];
  if (!top) return old;
  const example = old ?? markIn(top);
  if (!example || !ORDERED.includes(example.type)) {
    throw new MirrorError(
      `incrementalField ${path} ${example && example.type !== Type.null ? `is a ${typeName(example)} in` : 'is in no document of'} ${namespace}.`,
      'Name a field that holds a date, a number or an ObjectId, and rises with each change of its document.',
      ExitCode.refused,
    );
  }
  // Values sort by their kind first, so any other kind is at one of the two ends.
  const kind = kindOf(example);
  if ([top, bottom].some((end) => kindOf(markIn(end)) !== kind))
    log.warn(
      `some documents of ${namespace} have no ${kind} in ${path}: only a first run reads those, and later ones miss them.`,
    );
  const moment = asTime(example);
  if ((asTime(markIn(top) ?? example)?.time ?? 0) > now + 1000)
    log.warn(
      `${path} of ${namespace} has values ahead of the server's clock: the mark stays behind them, so each run reads those again.`,
    );
  const ceiling = moment
    ? { $lte: moment.at(now) }
    : kind === 'number'
      ? { $lt: Number.POSITIVE_INFINITY }
      : { $type: 'string' };
  const mark = markIn(await find('highest', ceiling, ...(old ? [{ $gte: old }] : []))) ?? old;
  if (mark) sinceOf(mark, stage);
  return mark;
}

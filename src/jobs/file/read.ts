/** Reads a job file as far as its shape, and knows the line of each key. */
import { type Document, isAlias, isMap, isNode, isScalar, isSeq, visit } from 'yaml';
import type * as z from 'zod';
import { messageOf, usageError } from '../../common/errors.js';
import { nearest } from '../../common/nearest.js';
import { expand, parseSettings, readSettings } from '../../common/settings-file.js';
import { jobFileOf, replicationConfig } from './ddb-to-spanner.js';
import { IN_MONGODB, jobFile } from './schema.js';

export type KeyPath = readonly PropertyKey[];
/** Names a key, with its file and line. */
export type Where = (path: KeyPath) => string;

const REFERENCE = 'docs/job-reference.md lists the keys.';
const MAX_PROBLEMS = 10;
const PARSING = { error: expectedOf, reportInput: true };
/** Keys whose variable stands for a number. */
const NUMERIC =
  /^((errorHandling|performance|limits|limits\.throttle|network|schedule|stages\.\d+)\.)?(max\w+|retryAttempts|batchSize|targetVersion|minute|hour|dayOf\w+|connectionPoolSize|socketTimeout)$/;

const nameOf = (path: KeyPath) =>
  path
    .map((step, index) => (typeof step === 'number' ? `[${step}]` : `${index > 0 ? '.' : ''}${shown(String(step))}`))
    .join('') || 'the job';
/** A misplaced line may be a connection string. */
const shown = (key: string) => (/^[^:@]{1,60}$/.test(key) ? key : '…');

/** Without an environment, variables stay as they are, and numbers from them are left out. */
export async function readJobFile(path: string, environment: NodeJS.ProcessEnv | undefined, mode?: 'migrate' | 'live') {
  const text = await readSettings(path, 'job file', 'Give the path of a YAML or JSON job file.');
  const { document, at } = parseSettings(text, path, { intAsBigInt: true, merge: true });
  visit(document, {
    Pair(_, { key }) {
      if (!isMap(key) && !isSeq(key)) return;
      throw usageError(`${at(key.range?.[0])} has a {{…}} without quotes.`, 'Put it in quotes, as in "{{now-30d}}".');
    },
  });
  const where: Where = (keys) => `${at(offsetOf(document, keys))}: ${nameOf(keys)}`;
  const content = contentOf(document, path);
  if (isPlainObject(content) && 'databasePairs' in content)
    return { file: jobFileOf(checkShape(replicationConfig, content, where, environment), mode ?? 'migrate'), where };
  if (mode)
    throw usageError("--mode is for ddb-to-spanner's replication_config.json.", 'A job file has its own key mode.');
  return { file: checkShape(jobFile, content, where, environment), where };
}

export function readJobObject(content: unknown) {
  return { file: checkShape(jobFile, content, nameOf, undefined), where: nameOf };
}

function contentOf(document: Document, path: string): unknown {
  try {
    return document.toJS();
  } catch (error) {
    throw usageError(
      `${path} cannot be read: ${messageOf(error)}`,
      'Check its anchors and aliases. A value that starts with * needs quotes.',
    );
  }
}

/** Of the key, or of as much of its path as there is. */
function offsetOf(document: Document, path: KeyPath): number {
  let node: unknown = document.contents;
  let offset = document.contents?.range?.[0] ?? 0;
  for (const step of path) {
    if (isAlias(node)) node = node.resolve(document);
    const pair = isMap(node) ? node.items.find(({ key }) => isScalar(key) && String(key.value) === step) : undefined;
    node = isSeq(node) ? node.items[Number(step)] : pair?.value;
    const marker = pair?.key ?? node;
    if (!isNode(marker)) break;
    offset = marker.range?.[0] ?? offset;
  }
  return offset;
}

export const isScript = (transformation: string) => /\bfunction\b[^(]*\(|=>/.test(transformation);
export const isPlainObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype;

function checkShape<Shape>(
  schema: z.ZodType<Shape>,
  content: unknown,
  where: Where,
  environment: NodeJS.ProcessEnv | undefined,
): Shape {
  const settle = (value: unknown, path: KeyPath): unknown => {
    if (path.length > 100)
      throw usageError(`${where(path.slice(0, 3))} is nested too deeply.`, 'Remove any circular alias.');
    if (typeof value === 'bigint') return Number.isSafeInteger(Number(value)) ? Number(value) : value;
    if (Array.isArray(value)) return value.map((item, index) => settle(item, [...path, index]));
    if (isPlainObject(value))
      return Object.fromEntries(Object.entries(value).map(([key, one]) => [key, settle(one, [...path, key])]));
    if (typeof value !== 'string' || !value.includes('${')) return value;
    const isNumeric = NUMERIC.test(path.map(String).join('.'));
    if (!environment) return isNumeric ? undefined : value;
    if (path.at(-1) === 'transformation' && isScript(value)) return value;
    const text = expand(value, environment, where(path));
    return /^\d{1,15}$/.test(text) && isNumeric ? Number(text) : text;
  };
  const result = schema.safeParse(settle(content, []), PARSING);
  if (result.success) return result.data;
  const [first, ...others] = result.error.issues.flatMap((issue) => problemsOf(issue, [], where));
  const also = others.slice(0, MAX_PROBLEMS).map((problem) => `Also, ${problem}`);
  throw usageError(first ?? 'the job is not valid.', [...also, `Nothing was run. ${REFERENCE}`].join('\n'));
}

const TYPES: Record<string, string> = {
  string: 'a text',
  boolean: 'true or false',
  array: 'a list',
  object: 'a map of keys and values',
  record: 'a map of keys and values',
};

/** Completes "… must be". No message quotes a value, which may be a secret. */
function expectedOf(issue: z.core.$ZodRawIssue): string {
  switch (issue.code) {
    case 'invalid_type':
      return TYPES[issue.expected] ?? `a ${issue.expected}`;
    case 'invalid_value':
      return `one of ${issue.values.join(', ')}`;
    case 'too_small':
      return issue.origin === 'array' ? 'a list that is not empty' : 'a text that is not empty';
    case 'too_big':
      return `at most ${issue.maximum} long`;
    case 'invalid_key':
      return 'a field name or a dotted path';
    case 'unrecognized_keys':
      return Object.keys((issue.inst as z.ZodObject).shape).join(' ');
    default:
      return 'of another type';
  }
}

function problemsOf(issue: z.core.$ZodIssue, parent: KeyPath, where: Where): string[] {
  const path = [...parent, ...issue.path];
  if (issue.code === 'unrecognized_keys') {
    const side = path.at(-1);
    // zod takes a collection with a key missing for a table with keys too many.
    const isCollection =
      (side === 'source' || side === 'destination') && issue.keys.some((key) => /^(database|collection)$/.test(key));
    const again = isCollection ? IN_MONGODB[side].safeParse(issue.input, PARSING).error : undefined;
    if (again) return again.issues.flatMap((inner) => problemsOf(inner, path, where));
    const known = issue.message.split(' ');
    return issue.keys.map((key) => {
      const meant = nearest(key, known);
      const hint = meant ? `Did you mean "${meant}"?` : known.length < 12 ? `Expected ${known.join(', ')}.` : '';
      return `${where([...path, key])} is not a key of a job. ${hint}`.trim();
    });
  }
  const isOfMap = ({ path: inner, code }: z.core.$ZodIssue) => inner.length > 0 || code === 'unrecognized_keys';
  const strangersIn = (issues: z.core.$ZodIssue[]) =>
    issues.flatMap((one) => (one.code === 'unrecognized_keys' && one.path.length === 0 ? one.keys : [])).length;
  const branches = issue.code === 'invalid_union' ? issue.errors.filter((issues) => issues.some(isOfMap)) : [];
  const [branch] = branches.toSorted((a, b) => strangersIn(a) - strangersIn(b));
  if (branch) return branch.flatMap((inner) => problemsOf(inner, path, where));
  const isMissing = issue.input === undefined && path.length > 0;
  return [`${where(path)} ${isMissing ? 'is missing: it ' : ''}must be ${issue.message}.`];
}

/** What an export folder says that it holds. */
import { hash } from 'node:crypto';
import { readdir, readFile, stat } from 'node:fs/promises';
import { basename, join, posix } from 'node:path';
import * as z from 'zod';
import { ExitCode, MirrorError, messageOf, systemCodeOf } from '../../common/errors.js';
import { decodeText } from '../../common/text-file.js';

export interface DataFile {
  readonly path: string;
  readonly bytes: number;
  /** Data Pipeline's manifest has neither. */
  readonly items?: number;
  readonly md5?: string | undefined;
}

export interface Manifest {
  /** Native files are gzipped, and wrap each item. */
  readonly isNative: boolean;
  /** Differs between any two exports. */
  readonly id: string;
  readonly files: readonly DataFile[];
  readonly time?: number | undefined;
  readonly tableId?: string | undefined;
  readonly tableName?: string | undefined;
}

const SUMMARY = 'manifest-summary.json';
const LISTING = 'manifest-files.json';
const PIPELINE = 'manifest';
const PREFIX = 'AWSDynamoDB';

const count = z.number().int().nonnegative();
const summarySchema = z.object({
  itemCount: count,
  outputFormat: z.string(),
  exportType: z.string().nullish(),
  exportTime: z.string().nullish(),
  tableId: z.string().nullish(),
  tableArn: z.string().nullish(),
});
const entrySchema = z.object({ dataFileS3Key: z.string(), itemCount: count, md5Checksum: z.string() });
const pipelineSchema = z.object({
  name: z.literal('DynamoDB-export'),
  entries: z.array(z.object({ url: z.string(), mandatory: z.boolean().optional() })),
});

export const damaged = (path: string, problem: string, exitCode: ExitCode = ExitCode.refused) =>
  new MirrorError(`${path} ${problem}.`, 'Download the export again, whole and unchanged, into one folder.', exitCode);

export const unreadable = (path: string, error: unknown, exitCode?: ExitCode) =>
  damaged(path, `cannot be read (${systemCodeOf(error) ?? messageOf(error)})`, exitCode);

export async function readManifest(given: string): Promise<Manifest> {
  const folder = await exportIn(given);
  const names = await namesIn(folder);
  if (names.includes(SUMMARY)) return readNative(folder, names);
  if (names.includes(PIPELINE)) return readPipeline(folder, names);
  throw new MirrorError(
    `${folder} has neither ${SUMMARY} nor ${PIPELINE}, so it is not a finished export of DynamoDB.`,
    'Give export the folder that holds one of them.',
    ExitCode.refused,
  );
}

const namesIn = (folder: string) =>
  readdir(folder).catch((error: unknown) => {
    throw new MirrorError(
      `the export's folder ${folder} cannot be read (${systemCodeOf(error) ?? messageOf(error)}).`,
      'Give export a folder on this machine, relative to the job file. Download one in S3 first, as with aws s3 sync.',
      ExitCode.refused,
    );
  });

/** The folder may be a copy of the whole S3 prefix. */
async function exportIn(folder: string): Promise<string> {
  const parent = (await namesIn(folder)).includes(PREFIX) ? join(folder, PREFIX) : folder;
  const names = await namesIn(parent);
  if (basename(parent) !== PREFIX || names.includes(SUMMARY) || names.includes(PIPELINE)) return parent;
  const [only, ...others] = names.filter((name) => name !== 'data' && !name.startsWith('.'));
  if (others.length > 0)
    throw new MirrorError(`${parent} holds several exports.`, 'Give export the folder of one.', ExitCode.refused);
  return join(parent, only ?? '');
}

function parse<Output>(schema: z.ZodType<Output>, text: string, path: string): Output {
  try {
    return schema.parse(JSON.parse(text));
  } catch {
    throw damaged(path, 'is not the manifest of an export');
  }
}

/** Checked against the checksum beside it, if there is one. */
async function readChecked(folder: string, name: string, names: readonly string[]): Promise<string> {
  const read = (file: string) =>
    readFile(join(folder, file)).catch((error: unknown) => Promise.reject(unreadable(join(folder, file), error)));
  const bytes = await read(name);
  const stem = name.replace(/\.json$/, '');
  for (const beside of [`${stem}.md5`, `${stem}.checksum`].filter((one) => names.includes(one))) {
    const text = String(await read(beside));
    if (!text.includes(hash('md5', bytes, 'base64')) && !text.toLowerCase().includes(hash('md5', bytes, 'hex')))
      throw damaged(join(folder, name), `does not have the checksum in ${beside}`);
  }
  return decodeText(bytes);
}

async function sized(files: readonly Omit<DataFile, 'bytes'>[]): Promise<DataFile[]> {
  const found = new Map<string, DataFile>();
  for (const file of files) {
    const { path } = file;
    if (found.has(path)) throw damaged(path, 'is in the manifest twice');
    const { size } = await stat(path).catch((error: unknown) =>
      Promise.reject(damaged(path, `is in the manifest, and cannot be read (${systemCodeOf(error)})`)),
    );
    found.set(path, { ...file, bytes: size });
  }
  return [...found.values()];
}

async function readNative(folder: string, names: readonly string[]): Promise<Manifest> {
  const summaryText = await readChecked(folder, SUMMARY, names);
  const summary = parse(summarySchema, summaryText, join(folder, SUMMARY));
  const isIncremental = (summary.exportType ?? 'FULL_EXPORT') !== 'FULL_EXPORT';
  if (isIncremental || summary.outputFormat !== 'DYNAMODB_JSON')
    throw new MirrorError(
      `the export in ${folder} is ${isIncremental ? 'incremental' : `in the format ${summary.outputFormat}`}.`,
      'Make a full export in the format DYNAMODB_JSON.',
      ExitCode.refused,
    );
  const listing = await readChecked(folder, LISTING, names);
  const entries = listing
    .split('\n')
    .filter((line) => line.trim())
    .map((line) => parse(entrySchema, line, join(folder, LISTING)));
  const items = entries.reduce((total, { itemCount }) => total + itemCount, 0);
  if (items !== summary.itemCount)
    throw damaged(join(folder, LISTING), `counts ${items} items, and ${SUMMARY} ${summary.itemCount}`);
  const files = entries.map(({ dataFileS3Key, itemCount, md5Checksum }) => ({
    path: join(folder, 'data', posix.basename(dataFileS3Key)),
    items: itemCount,
    md5: md5Checksum,
  }));
  return {
    isNative: true,
    id: hash('sha256', summaryText + listing),
    files: await sized(files),
    time: Date.parse(summary.exportTime ?? '') || undefined,
    tableId: summary.tableId ?? undefined,
    tableName: summary.tableArn?.split('/')[1],
  };
}

async function readPipeline(folder: string, names: readonly string[]): Promise<Manifest> {
  const text = await readChecked(folder, PIPELINE, names);
  const wanted = parse(pipelineSchema, text, join(folder, PIPELINE))
    .entries.map(({ url, mandatory }) => ({ name: posix.basename(url), mandatory }))
    .filter(({ name, mandatory }) => mandatory !== false || names.includes(name));
  const files = await sized(wanted.map(({ name }) => ({ path: join(folder, name) })));
  return { isNative: false, id: hash('sha256', text + files.map(({ bytes }) => bytes).join()), files };
}

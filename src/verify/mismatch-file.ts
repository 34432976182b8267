/** `--mismatchesFile`: a line of canonical Extended JSON for each finding. docs/verify.md has the format. */

import {
  closeSync,
  createReadStream,
  fdatasyncSync,
  ftruncateSync,
  openSync,
  readSync,
  renameSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import * as z from 'zod';
import { bson } from '../bookmark/codecs.js';
import { NewerFormatError, refuseNewer, VERSIONS, versionIn } from '../bookmark/versions.js';
import { keyFromExtendedJson, toExtendedJson } from '../bson/extended-json.js';
import { idOf } from '../bson/key.js';
import { Type } from '../bson/reader.js';
import { ExitCode, MirrorError, messageOf } from '../common/errors.js';
import { decoderFor, decodeText, parseJson } from '../common/text-file.js';
import { MB } from '../common/units.js';
import { type Finding, KINDS, SUBJECTS } from './verifier.js';

const START = '{"namespace":';
/** Enough for the largest `_id`, twice over. */
const MAX_LINE_LENGTH = 64 * MB;

const line = z.object({
  namespace: z.string().regex(/^[^.]+\../s, 'expected database.collection'),
  destination: z.string().optional(),
  subject: z.enum(SUBJECTS).default('document'),
  kind: z.enum(KINDS).default('different'),
  name: z.string().optional(),
  options: z.array(z.string()).optional(),
  _id: z.unknown().optional(),
  bson: bson.optional(),
});

export function formatFinding({ source, destination, subject, kind, name, options, key }: Finding): string {
  const head = JSON.stringify({
    namespace: source,
    version: VERSIONS.mismatches,
    destination,
    subject,
    kind,
    name,
    options,
  });
  if (!key) return `${head}\n`;
  const id = toExtendedJson(idOf(key));
  return `${head.slice(0, -1)},"_id":${id}${readsBack(id, key) ? '' : `,"bson":"${key.toString('base64')}"`}}\n`;
}

/** Some keys do not: invalid UTF-8, a far date, a repeated, integer-like or `$` name. */
function readsBack(id: string, key: Buffer): boolean {
  try {
    return keyFromExtendedJson(JSON.parse(id)).equals(key);
  } catch {
    return false;
  }
}

/** A finding whose destination may be left to the renames. */
export type Listed = Omit<Finding, 'destination'> & { readonly destination?: string | undefined };

function parseLine(text: string, where: string): Listed {
  const remedy = 'Correct or remove that line, or write the file anew with mirror verify. Nothing was repaired.';
  const wrong = (reason: string) => new MirrorError(`${where} ${reason}.`, remedy, ExitCode.usage);
  const json = parseJson(text);
  if (json === undefined) throw wrong('is cut off or is not JSON');
  refuseNewer('mismatches', versionIn(json), where);
  const { data, error } = line.safeParse(json);
  if (!data)
    throw wrong(
      `is not a mismatch: ${error.issues[0]?.path.join('.') || 'its top level'}: ${error.issues[0]?.message}`,
    );
  const { namespace: source, destination, subject, kind, name, options } = data;
  if ((subject === 'index' || subject === 'option') && name === undefined) throw wrong(`does not name its ${subject}`);
  if (subject !== 'document') return { source, destination, subject, kind, name, options };
  if (!data.bson && data._id === undefined) throw wrong('has no _id');
  try {
    const key = data.bson ?? keyFromExtendedJson(data._id);
    if (!canBeId(idOf(key).type)) throw new Error('no document has an array or a regular expression as its _id');
    return { source, destination, subject, kind, key };
  } catch (cause) {
    throw wrong(`has an _id that is not valid: ${messageOf(cause)}`);
  }
}

const canBeId = (type: number) => type !== Type.array && type !== Type.regex && type !== Type.undefined;

async function* linesOf(path: string): AsyncGenerator<{ text: string; number: number }> {
  let decoder: ReturnType<typeof decoderFor> | undefined;
  let rest = '';
  let number = 0;
  try {
    for await (const chunk of createReadStream(path, { highWaterMark: MB }) as AsyncIterable<Buffer>) {
      decoder ??= decoderFor(chunk);
      const lines = (rest + decoder.decode(chunk, { stream: true })).split('\n');
      rest = lines.pop() ?? '';
      if (rest.length > MAX_LINE_LENGTH) throw new Error(`line ${number + lines.length + 1} is longer than 64 MB`);
      for (const text of lines) yield { text, number: ++number };
    }
  } catch (error) {
    throw new MirrorError(
      `the mismatches file ${path} cannot be read: ${messageOf(error)}`,
      'Give --mismatchesFile a file that mirror verify wrote.',
      ExitCode.usage,
    );
  }
  yield { text: rest, number: number + 1 };
}

export async function* readMismatches(path: string): AsyncGenerator<Listed> {
  for await (const { text, number } of linesOf(path)) if (text.trim()) yield parseLine(text, `${path}, line ${number}`);
}

/** Written synchronously, so that its length always matches the progress that is recorded with it. */
export class MismatchWriter {
  private descriptor: number;

  /** Keeps the first `length` bytes of what is there. */
  constructor(
    readonly path: string,
    public length = 0,
  ) {
    this.descriptor = this.guarded(() => {
      const stats = statSync(path, { throwIfNoEntry: false });
      if (stats && !stats.isFile()) throw new Error('it is not a regular file');
      // It holds users' keys.
      const descriptor = openSync(path, 'a+', 0o600);
      const buffer = Buffer.alloc(MB);
      const start = buffer.subarray(0, readSync(descriptor, buffer, 0, buffer.length, 0));
      const [first = ''] = decodeText(start).split('\n', 1);
      refuseNewer('mismatches', versionIn(parseJson(first)), `the mismatches file ${path}`);
      if (!START.startsWith(start.toString('latin1', 0, START.length)))
        throw new Error('it holds something else, which would be overwritten');
      ftruncateSync(descriptor, length);
      return descriptor;
    }, ExitCode.usage);
  }

  append(findings: readonly Finding[]): void {
    const text = findings.map((finding) => (finding.kind === 'pending' ? '' : formatFinding(finding))).join('');
    if (text) this.guarded(() => writeFileSync(this.descriptor, text));
    this.length += Buffer.byteLength(text);
  }

  /** Takes out the lines about these namespaces. */
  async forget(namespaces: ReadonlySet<string>): Promise<void> {
    const starts = [...namespaces].map((namespace) => `${START}${JSON.stringify(namespace)},`);
    const temporary = `${this.path}.tmp`;
    const next = this.guarded(() => openSync(temporary, 'w', 0o600));
    let length = 0;
    for await (const { text } of linesOf(this.path)) {
      if (!text || starts.some((start) => text.startsWith(start))) continue;
      this.guarded(() => writeFileSync(next, `${text}\n`));
      length += Buffer.byteLength(text) + 1;
    }
    this.guarded(() => renameSync(temporary, this.path));
    closeSync(this.descriptor);
    [this.descriptor, this.length] = [next, length];
  }

  sync(): void {
    this.guarded(() => fdatasyncSync(this.descriptor));
  }

  close(): void {
    closeSync(this.descriptor);
  }

  private guarded<Result>(action: () => Result, exitCode: ExitCode = ExitCode.failed): Result {
    try {
      return action();
    } catch (error) {
      if (error instanceof NewerFormatError) throw error;
      throw new MirrorError(
        `the mismatches file ${this.path} cannot be written: ${messageOf(error)}`,
        'Give --mismatchesFile a new file, in a folder that exists and has free space.',
        exitCode,
      );
    }
  }
}

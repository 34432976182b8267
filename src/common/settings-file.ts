/** What a config file and a job file have in common. */
import { open } from 'node:fs/promises';
import { type ErrorCode, LineCounter, parseDocument } from 'yaml';
import { messageOf, usageError } from './errors.js';
import { decodeText } from './text-file.js';
import { MB } from './units.js';

const MAX_BYTES = MB;

const REMEDIES: Partial<Record<ErrorCode, string>> = {
  BAD_DQ_ESCAPE: 'Between double quotes a backslash starts an escape. Write each twice, or in YAML use single quotes.',
  DUPLICATE_KEY: 'Give each key once. Several values go in a list, as in [a, b].',
};

/** Reads a pipe too, as `--config <(…)` gives. */
export async function readSettings(path: string, what: string, remedy: string): Promise<string> {
  const chunks: Buffer[] = [];
  try {
    const file = await open(path);
    for await (const chunk of file.createReadStream({ end: MAX_BYTES })) chunks.push(chunk as Buffer);
  } catch (error) {
    throw usageError(`the ${what} ${path} cannot be read: ${messageOf(error)}`, remedy);
  }
  const bytes = Buffer.concat(chunks);
  if (bytes.length > MAX_BYTES) throw usageError(`the ${what} ${path} is larger than 1 MB.`, remedy);
  const text = decodeText(bytes).replace(/\r\n?/g, '\n');
  const bad = text.indexOf('\uFFFD');
  if (bad < 0) return text;
  throw usageError(
    `${path}, line ${text.slice(0, bad).split('\n').length} is neither UTF-8 nor UTF-16.`,
    'Save the file as UTF-8.',
  );
}

/** `at` names the file and the line of an offset. */
export function parseSettings(text: string, path: string, options: Parameters<typeof parseDocument>[1]) {
  const lineCounter = new LineCounter();
  const document = parseDocument(text, { ...options, lineCounter, prettyErrors: false });
  const at = (offset = 0) => `${path}, line ${lineCounter.linePos(offset).line}`;
  const [error] = document.errors;
  if (!error) return { document, at };
  // Not the parser's message, which may quote a password.
  const problem = error.code.toLowerCase().replaceAll('_', ' ');
  throw usageError(
    `${at(error.pos[0])} is not valid YAML or JSON (${problem}).`,
    REMEDIES[error.code] ?? 'Correct it. A value with special characters needs quotes.',
  );
}

/** `${NAME}` is that environment variable, and `$${` is a plain `${`. */
export function expand(text: string, environment: NodeJS.ProcessEnv, where: string): string {
  return text.replace(/\$\$\{|\$\{(\w+)\}/g, (_, name: string | undefined) => {
    const value = name === undefined ? '${' : environment[name];
    if (value !== undefined) return value;
    throw usageError(
      `${where} uses the environment variable ${name}, which is not set.`,
      'Set it, or write the value in the file.',
    );
  });
}

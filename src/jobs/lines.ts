/** Files of JSON lines, which a kill may leave with half a line at the end. */
import { open, readFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { replace, syncFolder } from '../bookmark/file-store.js';
import { systemCodeOf } from '../common/errors.js';
import { decoderFor, decodeText } from '../common/text-file.js';

const PRIVATE = 0o600;
const NEWLINE = 10;

/** None if there is no such file. */
export async function* readLines(path: string): AsyncGenerator<string> {
  const file = await open(path).catch((error: unknown) =>
    systemCodeOf(error) === 'ENOENT' ? undefined : Promise.reject(error),
  );
  let decoder: ReturnType<typeof decoderFor> | undefined;
  let rest = '';
  for await (const chunk of file?.createReadStream() ?? []) {
    decoder ??= decoderFor(chunk as Buffer);
    const lines = (rest + decoder.decode(chunk as Buffer, { stream: true })).split('\n');
    rest = lines.pop() ?? '';
    yield* lines.map((line) => line.trim()).filter(Boolean);
  }
  if (rest.trim()) yield rest.trim();
}

/** Resolves once they are durable. */
export async function appendLines(path: string, lines: readonly string[]): Promise<void> {
  const file = await open(path, 'a+', PRIVATE);
  try {
    const { size } = await file.stat();
    const { buffer: first } = await file.read(Buffer.alloc(2), 0, 2, 0);
    const { buffer: last } = await file.read(Buffer.alloc(1), 0, 1, Math.max(size - 1, 0));
    if (decoderFor(first).encoding !== 'utf-8')
      return await writeLines(path, [decodeText(await readFile(path)).trimEnd(), ...lines]);
    await file.appendFile(`${size > 0 && last[0] !== NEWLINE ? '\n' : ''}${lines.join('\n')}\n`);
    await file.sync();
    if (size === 0) await syncFolder(dirname(path));
  } finally {
    await file.close();
  }
}

export const writeLines = (path: string, lines: readonly string[]) =>
  replace(path, lines.map((line) => `${line}\n`).join(''), PRIVATE);

// Export folders in the layouts that AWS documents. Items are as on the wire, with binary in base64.
import { hash } from 'node:crypto';
import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';

const linesOf = (values) => values.map((value) => `${JSON.stringify(value)}\n`).join('');

/** `files` is a list of lists of items. `summary` and `entry` are laid over what the manifests would say. */
export async function writeNativeExport(folder, files, { entry, ...summary } = {}) {
  await mkdir(join(folder, 'data'), { recursive: true });
  const entries = [];
  for (const [index, items] of files.entries()) {
    const bytes = gzipSync(linesOf(items.map((Item) => ({ Item }))));
    await writeFile(join(folder, 'data', `${index}.json.gz`), bytes);
    const dataFileS3Key = `AWSDynamoDB/01-abc/data/${index}.json.gz`;
    entries.push({ itemCount: items.length, md5Checksum: hash('md5', bytes, 'base64'), dataFileS3Key, ...entry });
  }
  const usual = {
    exportTime: new Date().toISOString(),
    itemCount: files.flat().length,
    outputFormat: 'DYNAMODB_JSON',
  };
  for (const [name, text] of [
    ['manifest-files', linesOf(entries)],
    ['manifest-summary', JSON.stringify({ ...usual, ...summary })],
  ]) {
    await writeFile(join(folder, `${name}.json`), text);
    await writeFile(join(folder, `${name}.md5`), hash('md5', text, 'base64'));
  }
}

export async function writePipelineExport(folder, files) {
  await mkdir(folder, { recursive: true });
  for (const [index, items] of files.entries()) await writeFile(join(folder, `part-${index}`), linesOf(items));
  const entries = files.map((_, index) => ({ url: `s3://bucket/backup/part-${index}`, mandatory: true }));
  await writeFile(join(folder, 'manifest'), JSON.stringify({ name: 'DynamoDB-export', version: 3, entries }));
  await writeFile(join(folder, '_SUCCESS'), '');
}

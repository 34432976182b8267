import { writeFile } from 'node:fs/promises';
import { Document, isPair, isScalar, visit } from 'yaml';
import { ExitCode, MirrorError, messageOf } from '../../common/errors.js';
import type { MappingFile } from './format.js';

const HEADING = ` Which field goes to which column in Spanner, and what it is on the way back. docs/spanner.md lists the keys.
 Proposed from a sample: edit it, then create the tables with mirror schema JOB --apply.`;

/** With a line for each column. */
export function renderMapping(mapping: MappingFile): string {
  const document = new Document(mapping, { aliasDuplicateObjects: false });
  document.commentBefore = HEADING;
  visit(document, {
    Seq(_, node) {
      node.flow = node.items.every(isScalar);
    },
    Map(_, node, above) {
      const owner = above.at(-3);
      node.flow = isPair(above.at(-1)) && isPair(owner) && isScalar(owner.key) && owner.key.value === 'columns';
    },
  });
  return document.toString({ lineWidth: 0 });
}

/** Never over an existing file. */
export async function writeMapping(path: string, text: string): Promise<void> {
  try {
    await writeFile(path, text, { flag: 'wx' });
  } catch (error) {
    const remedy = "Give the destination's mapping a path in a folder that can be written.";
    throw new MirrorError(`the mapping ${path} cannot be written: ${messageOf(error)}`, remedy, ExitCode.usage);
  }
}

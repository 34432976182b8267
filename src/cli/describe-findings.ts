/** The lines of a verification's report that say what differs. */
import { formatCount } from '../common/units.js';
import type { Example } from '../verify/examples.js';
import type { NamespaceReport, Report } from '../verify/report.js';
import { KINDS } from '../verify/verifier.js';

export function details({ namespaces }: Report): string[] {
  return namespaces.flatMap((one) => {
    const counts = KINDS.flatMap((kind) => (one[kind] > 0 ? `${formatCount(one[kind], 'document')} ${kind}` : []));
    if (counts.length + one.schema.length === 0) return [];
    const name = one.source === one.destination ? one.source : `${one.source} -> ${one.destination}`;
    return [
      `${name}${counts.length > 0 ? `: ${counts.join(', ')}` : ''}`,
      ...one.schema.map(schemaLine),
      ...one.examples.flatMap(exampleLines),
    ];
  });
}

function schemaLine({ subject, name, kind, options }: NamespaceReport['schema'][number]): string {
  const what =
    subject === 'order' ? 'the order of its documents' : `the ${subject}${name === undefined ? '' : ` ${name}`}`;
  return `  ${what}: ${kind}${options ? ` (${options.join(', ')})` : ''}`;
}

function exampleLines({ id, kind, paths, reason }: Example): string[] {
  const pathLine = ({ path, source, destination, sourceValue, destinationValue }: Example['paths'][number]) => {
    if (source === 'field order') return `${path || 'the document'}: its fields are in another order`;
    if (source === destination && sourceValue === undefined) return `${path}: another ${source} value`;
    const side = (type: string, value: string | undefined) => (value === undefined ? type : `${type} ${value}`);
    return `${path}: ${side(source, sourceValue)} on the source, ${side(destination, destinationValue)} on the destination`;
  };
  return [`  _id ${id}: ${kind}${reason ? ` (${reason})` : ''}`, ...paths.map((one) => `    ${pathLine(one)}`)];
}

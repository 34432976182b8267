/** hydra names one collection on each side: `host:port/database/collection`. */
import { usageError } from '../../common/errors.js';
import type { Line } from './line.js';

function collectionAt(address = '') {
  const [, host, database, collection] = /^([\w.-]+(?::\d+)?)\/([^/?.@]+)\/([^?@]+)$/.exec(address) ?? [];
  return host === undefined ? undefined : { host, namespace: `${database}.${collection}` };
}

export function fromHydra({ command, values, source }: Line): void {
  const [from, to] = [collectionAt(values.source), collectionAt(values.dest)];
  if (!from && !to) return;
  if (!from || !to) {
    throw usageError(
      'only one of --source and --dest names a collection.',
      'Write both as host:port/database/collection, or name the two deployments and add --include and --rename.',
    );
  }
  values.source = from.host;
  values.dest = to.host;
  // Its source is one member, by preference a secondary.
  source.options = [...(source.options ?? []), ['directConnection', 'true']];
  values.include = [...(values.include ?? []), from.namespace];
  if (from.namespace !== to.namespace) values.rename = [...(values.rename ?? []), `${from.namespace}=${to.namespace}`];
  if (values.restart && (command === 'run' || command === 'check')) values.resync = true;
}

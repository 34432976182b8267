import { ExitCode, MirrorError } from '../common/errors.js';
import type { TableKeys } from '../jobs/file/table-keys.js';
import type { Connector } from '../jobs/stores/contracts.js';
import { requirePackages } from '../jobs/stores/sdk.js';
import { addressOf } from './address.js';
import type { Client } from './client.js';
import { type MappingFile, stepsOf, type TableMapping } from './mapping/format.js';
import { readMapping } from './mapping/read.js';

/** Only `client.ts` and `channel.ts` load the SDK, so other files may import their types alone until this has run. */
export async function openClient(uri: string, timeoutMS: number): Promise<Client> {
  addressOf(uri);
  requirePackages('Spanner', '@google-cloud/spanner');
  return new (await import('./client.js')).Client(uri, timeoutMS);
}

/** The name of a destination's table. */
export function tableOf(keys: TableKeys, mapping: MappingFile | undefined): string {
  const table = mapping?.table ?? keys.table;
  if (table === undefined)
    throw new MirrorError(
      'a destination in Spanner has neither a table nor a mapping.',
      'Give it one.',
      ExitCode.usage,
    );
  if (keys.table === undefined || keys.table.toLowerCase() === table.toLowerCase()) return table;
  throw new MirrorError(
    `the destination's table is ${keys.table}, and ${keys.mapping} is the mapping of ${table}.`,
    'Give each table a mapping of its own, or leave the key table out.',
    ExitCode.usage,
  );
}

const ignoredBy = ({ ignore = [], children = [] }: TableMapping): string[] => [
  ...ignore.map((field) => stepsOf(field).join('.')),
  ...children.flatMap((child) => ignoredBy(child).map((path) => [...stepsOf(child.field), path].join('.'))),
];

export const spanner: Connector = {
  async feed({ uri, keys }, context) {
    const client = await openClient(uri, context.stallTimeoutMS);
    return new (await import('./source/feed.js')).SpannerFeed(client, keys, context);
  },
  async hintsOf({ mapping: path, tables }) {
    const mapping = path === undefined ? undefined : await readMapping(path);
    return { tables, sets: mapping?.sets, ignored: mapping ? ignoredBy(mapping) : [] };
  },
  async receiver({ uri, keys }, { log, stallTimeoutMS }) {
    const mapping = keys.mapping === undefined ? undefined : await readMapping(keys.mapping);
    const table = tableOf(keys, mapping);
    const client = await openClient(uri, stallTimeoutMS);
    return new (await import('./receiver.js')).SpannerReceiver(client, table, mapping, log);
  },
};

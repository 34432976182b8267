import { ExitCode, MirrorError } from '../errors.js';
import type { Connector, ConnectorContext } from '../jobs/stores/contracts.js';
import { requirePackages } from '../jobs/stores/sdk.js';
import { parseAddress } from './address.js';

const wrong = (cause: string, remedy: string) => new MirrorError(cause, remedy, ExitCode.usage);

async function serviceAt(uri: string, context: ConnectorContext) {
  const address = parseAddress(uri);
  requirePackages('DynamoDB', '@aws-sdk/client-dynamodb', '@aws-sdk/client-dynamodb-streams');
  return new (await import('./service.js')).Service(address, context);
}

export const dynamodb: Connector = {
  async feed({ uri, keys }, context) {
    const { table, key, export: folder } = keys;
    if (key && (!folder || table))
      throw wrong(
        'in DynamoDB, key is only for an export whose table is gone.',
        'Give table, or export and table, or export and key.',
      );
    if (!table && !key)
      throw wrong('a source in DynamoDB has no table.', 'Give table; for an export whose table is gone, give key.');
    if (key && (key.length > 2 || key[0] === key[1]))
      throw wrong('a key in DynamoDB has one attribute, or two different ones.', 'Write key: [HASH] or [HASH, RANGE].');
    const service = await serviceAt(uri, context);
    return new (await import('./feed.js')).DynamoFeed(service, keys, context);
  },

  async receiver({ uri, keys: { table, sets = [] } }, context) {
    if (!table) throw wrong('a destination in DynamoDB has no table.', 'Give table, with the name of one that exists.');
    const service = await serviceAt(uri, context);
    return new (await import('./receiver.js')).DynamoReceiver(service, table, new Set(sets));
  },
};

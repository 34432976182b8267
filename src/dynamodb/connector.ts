import { usageError } from '../common/errors.js';
import type { Connector, ConnectorContext } from '../jobs/stores/contracts.js';
import { requirePackages } from '../jobs/stores/sdk.js';
import { parseAddress } from './address.js';

async function serviceAt(uri: string, table: string | undefined, context: ConnectorContext) {
  if (table === '__proto__') throw usageError('the AWS SDK cannot read a table named __proto__.', 'Use another table.');
  const address = parseAddress(uri);
  requirePackages('DynamoDB', '@aws-sdk/client-dynamodb', '@aws-sdk/client-dynamodb-streams');
  return new (await import('./service.js')).Service(address, context);
}

export const dynamodb: Connector = {
  async feed({ uri, keys }, context) {
    const { table, key, export: folder } = keys;
    if (key && (!folder || table))
      throw usageError(
        'in DynamoDB, key is only for an export whose table is gone.',
        'Give table, or export and table, or export and key.',
      );
    if (!table && !key)
      throw usageError(
        'a source in DynamoDB has no table.',
        'Give table; for an export whose table is gone, give key.',
      );
    if (key && (key.length > 2 || key[0] === key[1]))
      throw usageError(
        'a key in DynamoDB has one attribute, or two different ones.',
        'Write key: [HASH] or [HASH, RANGE].',
      );
    const service = await serviceAt(uri, table, context);
    return new (await import('./feed.js')).DynamoFeed(service, keys, context);
  },

  async receiver({ uri, keys: { table, sets = [] } }, context) {
    if (!table)
      throw usageError('a destination in DynamoDB has no table.', 'Give table, with the name of one that exists.');
    const service = await serviceAt(uri, table, context);
    return new (await import('./receiver.js')).DynamoReceiver(service, table, new Set(sets));
  },
};

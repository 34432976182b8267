import type { Connector } from '../jobs/stores/contracts.js';
import { requirePackages } from '../jobs/stores/sdk.js';
import { addressOf } from './address.js';

export const mysql: Connector = {
  async receiver({ uri, keys, shard }, context) {
    const address = await addressOf(uri);
    requirePackages('MySQL', 'mysql2');
    const { MysqlReceiver } = await import('./receiver.js');
    return new MysqlReceiver(address, keys, shard, context);
  },
};

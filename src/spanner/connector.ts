import type { Connector } from '../jobs/stores/contracts.js';
import { requirePackages } from '../jobs/stores/sdk.js';
import { addressOf } from './address.js';
import type { Client } from './client.js';

/** Only `client.ts` and `channel.ts` load the SDK, so other files may import their types alone until this has run. */
export async function openClient(uri: string, timeoutMS: number): Promise<Client> {
  addressOf(uri);
  requirePackages('Spanner', '@google-cloud/spanner');
  return new (await import('./client.js')).Client(uri, timeoutMS);
}

export const spanner: Connector = {
  feed: async ({ uri, keys }, context) => {
    const client = await openClient(uri, context.stallTimeoutMS);
    return new (await import('./source/feed.js')).SpannerFeed(client, keys, context);
  },
  async receiver(place, context) {
    await openClient(place.uri, context.stallTimeoutMS);
    throw new Error('to be written');
  },
};

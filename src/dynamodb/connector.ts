import type { Connector } from '../jobs/stores/contracts.js';

export const dynamodb: Connector = {
  receiver: () => Promise.reject(new Error('to be written')),
};

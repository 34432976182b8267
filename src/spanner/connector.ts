import type { Connector } from '../jobs/stores/contracts.js';

export const spanner: Connector = {
  receiver: () => Promise.reject(new Error('to be written')),
};

import type { Connector } from '../jobs/stores/contracts.js';

export const mysql: Connector = {
  receiver: () => Promise.reject(new Error('to be written')),
};

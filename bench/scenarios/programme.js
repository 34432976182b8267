import { catchUp, hotDocuments, transactions, uniqueIndex } from './catch-up.js';
import { copy, largeDocuments, smallCollections, uuidKeys } from './copy.js';
import { backlogGrowth, dataGrowth, manyCollections } from './growth.js';
import { latency } from './latency.js';
import { distance, slowDestination } from './network.js';
import { rateLimits } from './rate-limits.js';

/**
 * @typedef {object} Scenario
 * @property {string} title
 * @property {object[]} heats
 * @property {object[]} targets
 * @property {number} limit The seconds that one attempt may take.
 * @property {string[]} [columns] The measures shown before CPU and memory; the time by default.
 * @property {string} [chart] The measure to draw, if the scenario belongs in the chart.
 */

/** @type {Record<string, (scale: number) => Scenario>} In the order of the report. */
export const PROGRAMME = {
  copy,
  'small-collections': smallCollections,
  'large-documents': largeDocuments,
  'uuid-keys': uuidKeys,
  'catch-up': catchUp,
  'hot-documents': hotDocuments,
  transactions,
  'unique-index': uniqueIndex,
  latency,
  distance,
  'data-growth': dataGrowth,
  'backlog-growth': backlogGrowth,
  'slow-destination': slowDestination,
  'many-collections': manyCollections,
  'rate-limits': rateLimits,
};

import { catchUp, hotDocuments, transactions, uniqueIndex } from './catch-up.js';
import { commit } from './commit.js';
import { beyondCache, copy, largeDocuments, smallCollections, uuidKeys } from './copy.js';
import { backlogGrowth, dataGrowth, manyCollections } from './growth.js';
import { job } from './job.js';
import { latency } from './latency.js';
import { loadLevels } from './load-levels.js';
import { distance, slowDestination, slowLink } from './network.js';
import { rateLimits } from './rate-limits.js';
import { spanner } from './spanner.js';
import { resync, verify } from './verify.js';

/**
 * @typedef {object} Scenario
 * @property {string} title
 * @property {object[]} heats
 * @property {object[]} targets
 * @property {number} limit The seconds that one attempt may take.
 * @property {string[]} [columns] The measures shown before CPU and memory; the time by default.
 * @property {string} [chart] The measure to draw, if the scenario belongs in the chart.
 */

/** @type {Record<string, (scale: number) => Scenario | Promise<Scenario>>} In the order of the report. */
export const PROGRAMME = {
  copy,
  'small-collections': smallCollections,
  'large-documents': largeDocuments,
  'uuid-keys': uuidKeys,
  'beyond-cache': beyondCache,
  'catch-up': catchUp,
  'hot-documents': hotDocuments,
  transactions,
  'unique-index': uniqueIndex,
  latency,
  distance,
  'slow-link': slowLink,
  'data-growth': dataGrowth,
  'backlog-growth': backlogGrowth,
  'slow-destination': slowDestination,
  'many-collections': manyCollections,
  'rate-limits': rateLimits,
  'load-levels': loadLevels,
  verify,
  resync,
  commit,
  job,
  spanner,
};

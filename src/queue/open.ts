import type { Log } from '../engine/contracts.js';
import type { Crew } from '../engine/crew.js';
import type { QueueAddress } from './address.js';

export interface QueueSettings {
  readonly queue: QueueAddress | undefined;
  readonly workerTimeoutMS: number;
}

/** BullMQ is loaded only with a queue. */
export async function openQueue({ queue, workerTimeoutMS }: QueueSettings, log: Log): Promise<Crew | undefined> {
  return queue && (await import('./dispatcher.js')).openCrew(queue, workerTimeoutMS, log);
}

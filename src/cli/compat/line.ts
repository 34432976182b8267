import type { Address } from '../../mongodb/connect.js';
import type { CommandName } from '../../settings/command-list.js';
import type { Given } from './aliases.js';

type Reach = { -readonly [Name in Exclude<keyof Address, 'uri'>]?: Address[Name] };

/** A command line on its way into mirror's own terms. Each tool's translation changes it in place. */
export interface Line {
  command: CommandName;
  readonly values: Given;
  /** What no flag of mirror's can say about a side. */
  readonly source: Reach;
  readonly destination: Reach;
  /** To be said once the log is open. */
  readonly notes: [level: 'info' | 'warn', message: string][];
}

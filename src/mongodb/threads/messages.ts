/** What passes between the main thread and a worker. Bytes in shared memory pass without being copied. */
import type { Address } from '../connect.js';
import type { Request, Server } from '../driver.js';
import type { Failure, SideName } from '../errors.js';

export interface ThreadSetup {
  readonly addresses: Partial<Record<SideName, Address>>;
  readonly stallTimeoutMS: number;
}

export interface Command extends Omit<Request, 'session' | 'readPreference' | 'signal'> {
  /** Whether it follows the connection string's read preference. */
  readonly isReading: boolean;
}

export interface Calls {
  send: { takes: { side: SideName; command: Command }; gives: { body: Uint8Array; server: Server } };
  /** Gives the shape of the sequence, which is left at the start of the array. */
  compact: { takes: Uint8Array; gives: { length: number; count: number; lastLength: number; startWithIds: boolean } };
}

export type ToThread =
  | { [Name in keyof Calls]: { kind: Name; id: number; argument: Calls[Name]['takes'] } }[keyof Calls]
  | { kind: 'abort'; id: number }
  | { kind: 'recycle'; bytes: Uint8Array };

export type FromThread = { id: number; result: Calls[keyof Calls]['gives'] } | { id: number; failure: Failure };

/** A `Buffer` arrives as a plain array of bytes. */
export const asBuffer = ({ buffer, byteOffset, byteLength }: Uint8Array) => Buffer.from(buffer, byteOffset, byteLength);

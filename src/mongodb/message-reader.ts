import type { OnReadOpts } from 'node:net';
import { allocate } from './buffers.js';

const HEADER_BYTES = 16;
const MAX_MESSAGE_BYTES = 48_000_000;

/** All sockets share it: each read is taken out of it before the next. */
const scratch = Buffer.allocUnsafeSlow(64 * 1024);

/** Has a socket read each wire message straight into memory of the message's size, instead of in pieces to be joined. */
export function messageReader(deliver: (message: Buffer) => void): OnReadOpts {
  let message: Buffer | undefined;
  let filled = 0;
  /** The start of a length. */
  let stub: Buffer | undefined;

  function advance(length: number): void {
    filled += length;
    if (!message || filled < message.length) return;
    const whole = message;
    message = undefined;
    deliver(whole);
  }

  function begin(read: Buffer): void {
    let rest = stub ? Buffer.concat([stub, read]) : read;
    stub = undefined;
    while (rest.length >= 4) {
      const length = rest.readInt32LE(0);
      // Not MongoDB, which is for the driver to report.
      if (length < HEADER_BYTES || length > MAX_MESSAGE_BYTES) {
        deliver(Buffer.from(rest));
        return;
      }
      message = allocate(length);
      filled = 0;
      const taken = rest.copy(message);
      rest = rest.subarray(taken);
      advance(taken);
    }
    if (rest.length > 0) stub = Buffer.from(rest);
  }

  return {
    buffer: () => message?.subarray(filled) ?? scratch,
    callback(length) {
      if (message) advance(length);
      else begin(scratch.subarray(0, length));
      return true;
    },
  };
}

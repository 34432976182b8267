/** How far behind the destination's secondaries are, from the heartbeats that the driver receives anyway. */
import type { MongoClient } from 'mongodb';
import type { Secondary } from '../../engine/contracts.js';

interface Hello {
  readonly isWritablePrimary?: boolean;
  readonly ismaster?: boolean;
  readonly secondary?: boolean;
  readonly secondaryDelaySecs?: unknown;
  readonly slaveDelay?: unknown;
  readonly lastWrite?: { readonly lastWriteDate?: Date; readonly opTime?: { readonly ts?: unknown } };
}

/** Leaves out members that do not answer, and those that are delayed on purpose. */
export function watchSecondaries(client: MongoClient): () => Secondary[] {
  const members = new Map<string, Secondary & { primaryWroteAt: number }>();
  let primaryWroteAt = 0;
  client.on('serverHeartbeatSucceeded', ({ connectionId: name, reply }) => {
    const hello: Hello = reply;
    const wroteAt = hello.lastWrite?.lastWriteDate?.getTime() ?? 0;
    if (hello.isWritablePrimary ?? hello.ismaster) primaryWroteAt = wroteAt;
    if (!hello.secondary || Number(hello.secondaryDelaySecs ?? hello.slaveDelay) > 0) return void members.delete(name);
    // Against what the primary had a heartbeat ago: the first write after a quiet spell would look like a lag of that length.
    const lagSeconds = Math.max((members.get(name)?.primaryWroteAt ?? 0) - wroteAt, 0) / 1000;
    members.set(name, { name, lagSeconds, mark: String(hello.lastWrite?.opTime?.ts), primaryWroteAt });
  });
  client.on('serverHeartbeatFailed', ({ connectionId }) => members.delete(connectionId));
  client.on('serverClosed', ({ address }) => members.delete(address));
  return () => [...members.values()];
}

import type { State } from '../../bookmark/format.js';
import type { CollectionSpec } from '../../engine/changes.js';
import type { Destination, Log, Scope, Sink, SinkHost } from '../../engine/contracts.js';
import type { Deployment } from '../deployment.js';
import { Code, ignoring } from '../errors.js';
import { listCollections } from '../listing.js';
import { OplogHistory } from '../source/oplog-history.js';
import { isScanned, type RangeOptions } from '../source/ranges.js';
import { createReader } from '../source/reader.js';
import { Accounts, namesakes } from './accounts.js';
import { clear } from './clear.js';
import { collatorOf } from './collators.js';
import { collationOf } from './collection-options.js';
import { Documents } from './documents.js';
import { Expiry } from './expiry.js';
import { fencingOf } from './fenced-writes.js';
import { expiryOf, isCarried, nameOfIndex } from './index-spec.js';
import { Indexes } from './indexes.js';
import { isForKey } from './key-index.js';
import { useUpNumbers } from './numbered-writes.js';
import { Preflight } from './preflight.js';
import { Schema } from './schema.js';
import { schemaDifferences } from './schema-differences.js';
import { watchSecondaries } from './secondaries.js';
import { fence } from './sessions.js';
import { Sharding } from './sharding.js';
import { type SinkOptions, Target } from './target.js';
import { isViewAlike } from './views.js';

/** What a listing warns of is about a source. */
const SILENT: Log = { debug() {}, info() {}, warn() {} };

/** A sharded cluster, a replica set or a standalone server to write to. */
export function createDestination(
  deployment: Deployment,
  options: SinkOptions & RangeOptions & { scope: Scope },
  log: Log,
): Destination {
  const { connection } = deployment;
  const unlogged = { ...deployment, isReplicated: false };
  const preflight = new Preflight(deployment, options, log);

  async function endWrites({ sessions, collections }: State): Promise<void> {
    if (!(await fence(deployment, sessions))) {
      log.warn(
        'the destination does not allow killSessions, so a write that hangs there past a restart could land late.',
      );
    }
    const [any] = collections.values();
    if (any && deployment.isReplicaSet) await useUpNumbers(connection, sessions, any.destination);
  }

  const withCarriedIndexes = (spec: CollectionSpec) => ({
    ...spec,
    indexes: spec.indexes.filter((index) => isCarried(index, options)),
  });

  function open(host: SinkHost): Sink {
    const target = new Target(deployment, host, options, log);
    const expiry = new Expiry(target);
    const indexes = new Indexes(target, expiry);
    const documents = new Documents(target, indexes);
    const sharding = new Sharding(target, indexes);
    return {
      documents,
      indexes,
      schema: new Schema(target, indexes, expiry, sharding),
      accounts: new Accounts(target),
      async begin(now) {
        const { state } = host.bookmark;
        indexes.setRunning(false);
        documents.reset();
        indexes.builds.renewSessions();
        const sessions = [...target.renewSessions(), ...indexes.builds.sessionIds];
        await endWrites({ ...state, sessions: state.sessions.filter((id) => !sessions.includes(id)) });
        state.sessions = sessions;
        await host.bookmark.save();
        await sharding.review(state.collections.values());
        await expiry.disarmAll(now, async (collection) => {
          await indexes.takeDown(collection, (index) => expiryOf(index) !== undefined);
        });
        indexes.setRunning(true);
      },
    };
  }

  return {
    identity: deployment.identity,
    instance: deployment.instance,
    reader: createReader(unlogged, new OplogHistory(unlogged), options.scope, options, SILENT),
    sortAlike: (source, copy) =>
      source.kind === copy.kind &&
      !isScanned(source) &&
      collationOf(source.options) === collationOf(copy.options) &&
      collatorOf(source.options) === collatorOf(copy.options),
    differences(source, copy) {
      // On the way back, the source may have an index for a shard key that the old side never had.
      const own = options.turn
        ? source.indexes.filter((index) => isForKey(index, source.shardKey)).map(nameOfIndex)
        : [];
      return schemaDifferences(withCarriedIndexes(source), withCarriedIndexes(copy), deployment).filter(
        ({ subject, kind, name }) => !(subject === 'index' && kind === 'missing' && own.includes(name)),
      );
    },
    isViewAlike: (view, copy) => isViewAlike(view, copy, options.renames),
    freeBytes: (database) => preflight.freeBytes(database),
    stall: () => connection.stall(),
    blockers: (collections, views, ifOccupied) => preflight.blockers(collections, views, ifOccupied),
    readBlockers: (catalog, mayWrite) => preflight.readBlockers(catalog, mayWrite),
    warnOfLimits: (collections) => preflight.warnOfLimits(collections),
    namesakes: (type, documents) => namesakes(deployment, type, documents),
    lost: (collections) => preflight.lost(collections),
    empty: (collections) => preflight.empty(collections),
    secondaries: watchSecondaries(connection.client),
    async list(database) {
      const listed = await listCollections(deployment, database).catch(ignoring(Code.Unauthorized));
      return listed?.map(({ namespace }) => namespace) ?? [];
    },
    fence: endWrites,
    fencing: fencingOf(deployment, options, log),
    clear: (namespace) => clear(deployment, namespace),
    open,
  };
}

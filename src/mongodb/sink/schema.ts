/** Creates, renames, modifies and drops collections and views. Each step can be repeated after a crash. */

import type { Collection, View } from '../../bookmark/format.js';
import { documentAt, field, fields, flagAt, numberAt } from '../../bson/reader.js';
import { spread, without } from '../../bson/writer.js';
import { MirrorError } from '../../common/errors.js';
import type { CollectionSpec } from '../../engine/changes.js';
import type { Names, SchemaSink, Size } from '../../engine/contracts.js';
import type { Position } from '../../engine/position.js';
import { nameOf } from '../../namespaces/namespace.js';
import { type Deployment, isAtLeast } from '../deployment.js';
import { ServerError } from '../errors.js';
import { findCollection, isEmpty, listCollections, listIndexes } from '../listing.js';
import { adoptIndexes, adoptOptions } from './adoption.js';
import { clear } from './clear.js';
import { carriedOptions, incompatibleOption } from './collection-options.js';
import type { Expiry } from './expiry.js';
import { expiryOf, nameOfIndex } from './index-spec.js';
import type { Indexes } from './indexes.js';
import type { Sharding } from './sharding.js';
import type { Target } from './target.js';
import { redirect } from './views.js';

const WIDEST = 2 ** 50;

export class Schema implements SchemaSink {
  private readonly deployment: Deployment;

  constructor(
    private readonly target: Target,
    private readonly indexes: Indexes,
    private readonly expiry: Expiry,
    private readonly sharding: Sharding,
  ) {
    this.deployment = target.deployment;
  }

  async create(collection: Collection, options: Buffer): Promise<void> {
    const { target, deployment, expiry } = this;
    const { destination, kind } = collection;
    const existing = await findCollection(deployment, destination);
    const seconds = numberAt(options, 'expireAfterSeconds');
    if (seconds !== undefined) expiry.record(collection, undefined, seconds);
    if (existing) {
      await this.disarmExisting(collection, existing.options);
    } else {
      const carried = carriedOptions(options, deployment);
      const isDisarmed = target.canModify(destination);
      if (seconds !== undefined && !isDisarmed) {
        target.log.warn(
          `${destination} expires documents by its own clock: the destination's user may not run collMod.`,
        );
      }
      if (flagAt(options, 'recordPreImages') && !field(carried, 'recordPreImages')) {
        target.log.warn(`${destination} is created without recordPreImages, which the destination no longer has.`);
      }
      await target.changeCollection(
        'create',
        destination,
        spread(isDisarmed ? without(carried, 'expireAfterSeconds') : carried),
      );
      // From 6.3 the server indexes a new series by itself. If the source has that index, it comes like any other.
      const automatic = kind === 'timeseries' ? await listIndexes(deployment, destination, kind) : [];
      for (const index of automatic ?? [])
        await target.changeCollection('dropIndexes', destination, { index: nameOfIndex(index) });
    }
    await this.identify(collection, destination);
  }

  async adopt(collection: Collection, { options, indexes, kind }: CollectionSpec, only?: Names): Promise<boolean> {
    const { target, expiry, deployment } = this;
    const { destination } = collection;
    const isNamed = (list: keyof Names) => (name: string) => only?.[list].includes(name) ?? true;
    const found = await findCollection(deployment, destination);
    const unlike =
      found && (incompatibleOption(options, found.options) ?? (found.kind === kind ? undefined : 'clusteredIndex'));
    if (!found || found.kind === 'view' || (unlike && only?.options.length !== 0)) {
      if (found)
        target.log.warn(
          `${destination} is dropped and copied again: ${found.kind === 'view' ? 'it is a view' : `its "${unlike}" is not the source's`}.`,
        );
      // The drop saves the bookmark. A restart from there looks at what is left, and copies it all.
      const anew = { options, isCompared: true, ranges: undefined, copied: undefined };
      Object.assign(collection, anew, { expiry: [], suspendedIndexes: [] });
      this.indexes.add(collection, indexes);
      await this.drop(collection);
      return false;
    }
    await this.indexes.whileIdle(collection, async () => {
      await this.identify(collection, destination);
      await adoptOptions(target, expiry, collection, options, found.options, isNamed('options'));
      if (target.options.indexes)
        await adoptIndexes(target, this.indexes, expiry, collection, indexes, isNamed('indexes'));
      await this.disarmExisting(collection, ((await findCollection(deployment, destination)) ?? found).options);
    });
    return true;
  }

  async openCapped(collection: Collection, options: Buffer): Promise<void> {
    const { destination, kind } = collection;
    const existing = await findCollection(this.deployment, destination);
    if (
      existing &&
      (incompatibleOption(options, existing.options) || !(await isEmpty(this.deployment, destination, kind)))
    ) {
      await this.indexes.whileIdle(collection, async () => {
        await this.indexes.takeDown(collection, () => true);
        await this.unsettle(collection);
      });
      await this.drop(collection);
    }
    await this.create(collection, options);
    if (this.canWiden(collection)) await this.resize(collection, WIDEST, numberAt(options, 'max') && 0);
  }

  async closeCapped(collection: Collection, options: Buffer, size: Size): Promise<void> {
    const [bytes = 0, max] = [numberAt(options, 'size'), numberAt(options, 'max')];
    if (this.canWiden(collection)) return this.resize(collection, bytes, max);
    if (!this.target.options.sourceResizes || (size.bytes <= bytes && size.documents <= (max || size.documents)))
      return;
    this.target.log.warn(
      `${collection.source} holds more than its cap since it was shrunk, and the destination keeps only what fits. The two agree again after its next insert.`,
    );
  }

  /** A capped collection that was shrunk holds more than its cap until its next insert, so it is copied without one. */
  private canWiden({ destination }: Collection): boolean {
    return this.target.options.sourceResizes && isAtLeast(this.deployment, 6) && this.target.canModify(destination);
  }

  private async resize({ destination }: Collection, cappedSize: number, cappedMax: number | undefined): Promise<void> {
    await this.target.changeCollection('collMod', destination, { cappedSize, cappedMax });
  }

  async drop(collection: Collection): Promise<void> {
    this.sharding.warnOfLostKey(collection);
    await this.indexes.whileIdle(collection, async () => {
      await this.unsettle(collection);
      await clear(this.deployment, collection.destination, this.target.session);
      collection.destinationKey = undefined;
    });
  }

  async rename(collection: Collection, to: string, replaced: Collection | undefined): Promise<void> {
    if (replaced) {
      this.sharding.warnOfLostKey(replaced);
      // Once unsettled, it starts no build.
      await this.indexes.whileIdle(replaced, () => this.unsettle(replaced));
    }
    await this.indexes.whileIdle(collection, async () => {
      await this.unsettle(collection);
      // The bookmark is saved around every schema change, so a missing old name means that this very rename was done.
      if (to !== collection.destination && (await findCollection(this.deployment, collection.destination))) {
        await this.target.change('admin', { renameCollection: collection.destination, to, dropTarget: true }, true);
      }
      await this.identify(collection, to);
    });
  }

  async modify(collection: Collection, options: Buffer, position: Position): Promise<void> {
    const { target, expiry } = this;
    const { destination } = collection;
    const isBeforeCopy = position <= (collection.copiedAt ?? 0n);
    const rest = carriedOptions(without(options, 'index', 'expireAfterSeconds'), this.deployment);
    if (isBeforeCopy && (field(rest, 'cappedSize') || field(rest, 'cappedMax'))) {
      return target.host.recopy(collection, 'it was resized while it was being copied');
    }
    await this.indexes.whileIdle(collection, async () => {
      const index = documentAt(options, 'index');
      if (index) await this.indexes.modify(collection, index, position);
      if (field(options, 'expireAfterSeconds')) {
        const seconds = numberAt(options, 'expireAfterSeconds');
        await expiry.checkRelaxed(collection, undefined, seconds, position);
        expiry.record(collection, undefined, seconds);
      }
      const change = target.canModify(destination) ? rest : without(options, 'index');
      if (fields(change).length === 0) return;
      await target.changeCollection('collMod', destination, spread(change)).catch((error: unknown) => {
        // It may have been created with a coarser granularity already, and there is no way back.
        if (!(error instanceof ServerError && isBeforeCopy && field(rest, 'timeseries'))) throw error;
      });
    });
  }

  shard(collection: Collection, key?: Buffer): Promise<void> {
    const { sharding, indexes } = this;
    return indexes.whileIdle(collection, () => (key ? sharding.follow(collection, key) : sharding.settle(collection)));
  }

  async putView(view: View, definition: Buffer): Promise<void> {
    const { target } = this;
    const wanted = redirect(view, definition, target.options.renames);
    const existing = await findCollection(this.deployment, view.destination);
    if (existing?.options.equals(wanted)) return;
    await this.dropView(view);
    await target.changeCollection('create', view.destination, spread(wanted));
  }

  async dropView({ destination }: View): Promise<void> {
    const existing = await findCollection(this.deployment, destination);
    if (existing?.kind === 'view') await clear(this.deployment, destination, this.target.session);
  }

  async dropDatabase(database: string): Promise<void> {
    // The source logs the drop of each collection first. What can be left is the emptied list of views.
    const left = await listCollections(this.deployment, database);
    if (left.length === 0 || left.some(({ namespace }) => nameOf(namespace) !== 'system.views')) return;
    if (this.deployment.privileges.allow('dropDatabase', `${database}.`))
      await this.target.change(database, { dropDatabase: 1 });
  }

  /** Tells a restart not to expect it under its name. */
  private async unsettle(collection: Collection): Promise<void> {
    collection.destinationId = undefined;
    await this.target.host.bookmark.save();
  }

  private async identify(collection: Collection, namespace: string): Promise<void> {
    const found = await findCollection(this.deployment, namespace);
    if (!found || found.kind === 'view') {
      throw new MirrorError(
        `${namespace} should be a collection on the destination, and is not.`,
        'Keep other writers off the mirrored collections, and run again with --resync.',
      );
    }
    collection.destination = namespace;
    await this.sharding.settle(collection);
    collection.destinationId = found.id;
  }

  /** Expiry times that the user set up beforehand are disarmed like the source's, and come back at the end. */
  private async disarmExisting(collection: Collection, options: Buffer): Promise<void> {
    const { expiry } = this;
    const indexes = (await listIndexes(this.deployment, collection.destination, collection.kind)) ?? [];
    const times = [
      { name: undefined, seconds: numberAt(options, 'expireAfterSeconds') },
      ...indexes.map((index) => ({ name: nameOfIndex(index), seconds: expiryOf(index) })),
    ].filter(({ seconds }) => seconds !== undefined);
    if (times.length === 0) return;
    for (const { name, seconds } of times)
      expiry.record(collection, name, expiry.secondsOf(collection, name) ?? seconds);
    await this.target.host.bookmark.save();
    if (this.target.canModify(collection.destination)) await expiry.set(collection, false);
    else await this.indexes.takeDown(collection, (index) => expiryOf(index) !== undefined);
  }
}

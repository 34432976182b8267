/** Which side is write-blocked when. A block outlives the process, so the bookmark knows of it first. */

import type { BookmarkView } from '../bookmark/bookmark.js';
import type { ControlRecord } from '../bookmark/control-record.js';
import type { State } from '../bookmark/format.js';
import { formatList } from '../common/units.js';
import type { Blocker, Log } from '../engine/contracts.js';
import { isOneDeployment } from '../engine/mapping.js';
import type { Deployment } from '../mongodb/deployment.js';
import { Code, ignoring } from '../mongodb/errors.js';
import { listDatabases } from '../mongodb/listing.js';
import { bypassBlocks, isBlocked, setBlock, whyNoBuilds, whyNoBypass, whyUnblockable } from '../mongodb/write-block.js';
import { databaseOf, isScratch } from '../namespaces/namespace.js';
import { type Settings, wantsBlock } from '../wiring/sides.js';
import { ADVICE } from './wording.js';

export const SIDES = ['source', 'destination'] as const;
export type Side = (typeof SIDES)[number];
export type Both = Readonly<Record<Side, Deployment>>;

const WITHOUT_SOURCE_BLOCK = `Stop the writers yourself, and do without the block: ${ADVICE.noBlock.command}.`;

export class Blocks {
  /** What each side last said of itself. */
  private readonly seen: Partial<Record<Side, boolean | undefined>> = {};
  private revision = 0;

  constructor(
    private readonly sides: Both,
    private readonly settings: Settings,
    private readonly record: ControlRecord,
    private readonly home: BookmarkView['home'],
    private readonly save: () => Promise<void>,
  ) {}

  get blocksOnCommit(): boolean {
    return this.settings.blockWrites || this.settings.blocking === 'sourceAndDestination';
  }

  isOn(side: Side): boolean {
    return this.seen[side] ?? this.record.blocked.includes(side);
  }

  async look(side: Side): Promise<void> {
    const { revision } = this;
    const isOn = await isBlocked(this.sides[side]);
    if (revision === this.revision) this.seen[side] = isOn;
  }

  whyNot(side: Side): Blocker | undefined {
    const { sides, home, record } = this;
    const { include, exclude, turn } = this.settings;
    const instead = side === 'source' ? WITHOUT_SOURCE_BLOCK : 'Do without the block: --enableUserWriteBlocking none.';
    if (isOneDeployment(sides.source, sides.destination))
      return { cause: 'a write block would stop both sides, which are one deployment.', remedy: instead };
    // After a reverse, the destination is the cluster that the other applications stayed on.
    const hasOthers = turn?.foreign.some((namespace) => !isScratch(namespace));
    const isShared = include.length + exclude.length > 0 || (side === 'source' && hasOthers);
    if (isShared && (side === 'source' || record.turn?.isReversed)) {
      return {
        cause: `writes on the ${side} cannot be blocked: a block is cluster-wide, and only part of that cluster is mirrored.`,
        remedy: `It would stop every other application there. ${instead}`,
      };
    }
    if (home && !home.bypassesBlocks && isOneDeployment(home, sides[side])) {
      return {
        cause: `a write block on the ${side} would stop the bookmark there from being saved.`,
        remedy: "Grant the bookmark's user the role restore on admin, or keep the bookmark elsewhere.",
      };
    }
    return (
      whyUnblockable(sides[side]) ??
      (side === 'destination' ? (whyNoBypass(sides[side]) ?? whyNoBuilds(sides[side])) : undefined)
    );
  }

  /** Says whether the destination is to be blocked while it is mirrored to, and what refuses the run. */
  async decide(log: Log): Promise<{ blocksDestination: boolean; blockers: Blocker[] }> {
    const { blocking } = this.settings;
    const { record, sides } = this;
    const isWanted = wantsBlock(this.settings);
    const obstacle = isWanted ? this.whyNot('destination') : undefined;
    // What is only a default, or was asked for in the other direction, is no reason to refuse.
    const isDemanded = blocking !== undefined && !record.turn;
    const isOurs = record.blocked.includes('destination');
    if (obstacle && !isDemanded && !isOurs) log.warn(`going on without a write block: ${obstacle.cause}`);
    const blockers = [isDemanded ? obstacle : undefined];
    const atCommit = this.blocksOnCommit ? this.whyNot('source') : undefined;
    if (atCommit && record.turn) log.warn(`${ADVICE.nextCommit.command}, since ${atCommit.cause}`);
    else blockers.push(atCommit);
    await this.look('destination');
    if (isOurs && this.isOn('destination')) blockers.push(whyNoBypass(sides.destination));
    const blocksDestination = isWanted && !obstacle;
    if (this.isOn('destination') && !isOurs && !blocksDestination) {
      blockers.push({
        cause:
          'writes on the destination are blocked: by another mirror that fills it, or by a commit that moved away from it.',
        remedy:
          "Check --source and --dest. To resume that mirror, give its --bookmarkFile. Otherwise lift it with mirror unblock --source and the destination's address.",
      });
    }
    if (isOurs || blocksDestination) bypassBlocks(sides.destination);
    return { blocksDestination, blockers: blockers.filter((one) => one !== undefined) };
  }

  /** Says whom the block of the destination stops. */
  async announce({ collections, views }: State, log: Log): Promise<void> {
    log.info("others' writes to the destination are blocked until the commit");
    const own = [...collections.values(), ...views.values()].map(({ destination }) => databaseOf(destination));
    const known = new Set([...own, 'admin', 'config', 'local']);
    const listed = await listDatabases(this.sides.destination).catch(ignoring(Code.Unauthorized));
    const others = listed?.filter((database) => !known.has(database)) ?? [];
    if (others.length === 0) return;
    log.warn(
      `the block is cluster-wide, so it also stops writes to ${formatList(others)} on the destination. To do without it, lift it with mirror unblock --source and the destination's address, and run with --enableUserWriteBlocking none.`,
    );
  }

  async set(side: Side): Promise<void> {
    if (!this.record.blocked.includes(side)) this.record.blocked.push(side);
    await this.save();
    await this.switch(side, true);
  }

  /** Lifts only a block of this bookmark's own. */
  async lift(side: Side): Promise<void> {
    if (!this.record.blocked.includes(side)) return;
    await this.switch(side, false);
    this.record.blocked = this.record.blocked.filter((other) => other !== side);
    await this.save();
  }

  private async switch(side: Side, isOn: boolean): Promise<void> {
    this.seen[side] = undefined;
    await setBlock(this.sides[side], isOn).finally(() => {
      this.seen[side] = undefined;
      this.revision++;
    });
  }
}

import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { waitUntil } from '../../test/support/wait.js';
import { ROSTER } from '../contestants/roster.js';
import { lastWrite, outline } from './destination.js';
import { findDifferences } from './exactness.js';
import { startLink } from './link.js';
import { Pipeline } from './pipeline.js';
import { startServer, stopServer } from './servers.js';
import { cpuSeconds } from './usage.js';

const POLL_MS = 250;
// A destination that looks complete, differs, and takes no write for this long is final.
const INEXACT_AFTER_MS = 10_000;

/**
 * @typedef {object} Entrant A contestant with its settings: one row of the results.
 * @property {string} contestant
 * @property {string} [variant] Tells it from other rows of the same contestant.
 * @property {string[]} [flags] For mirror.
 * @property {object} [env]
 * @property {'job'} [mode] In place of a copy.
 * @property {typeof findDifferences} [differences] For a result that is not to equal the source.
 * @property {string} [uriOptions] Appended to both connection strings.
 * @property {boolean} [once] It is slow and far behind, so one run tells enough.
 * @property {{source?: object, dest?: object}} [links] Options of `startLink` for either side.
 */

/** One entrant's attempt: a fresh destination, a working folder and its processes. */
export class Lane {
  links = {};
  #uris = {};
  #folder;
  #options;

  /** `limit` is in seconds; `profile` is a folder for mirror's CPU profile. */
  static async open(source, entrant, options) {
    const lane = Object.assign(new Lane(), { source, entrant, dest: await startServer('dest') });
    lane.#options = options;
    lane.#folder = await mkdtemp(join(tmpdir(), 'lane-'));
    for (const side of ['source', 'dest']) {
      const link = entrant.links?.[side] && (await startLink(lane[side], entrant.links[side]));
      if (link) lane.links[side] = link;
      lane.#uris[side] = (link ?? lane[side]).uri + (entrant.uriOptions ?? '');
    }
    return lane;
  }

  /** Starts the contestant to `copy` or to `follow`, and the clock with it. */
  async start(mode, flags = this.entrant.flags) {
    const { contestant, env } = this.entrant;
    this.launch = ROSTER[contestant][mode]({ ...this.#uris, flags, profile: this.#options.profile });
    this.pipeline = new Pipeline(this.launch.commands, { cwd: this.#folder, env: { ...env, ...this.launch.env } });
    if (!this.launch.prepares) return this.startClock();
    await this.waitUntil('the batches are prepared', () => this.pipeline.output.includes('prepared'));
    this.startClock();
    this.pipeline.closeInput();
  }

  startClock() {
    this.startedAt = Date.now();
    this.cpuAtStart = this.#cpu();
  }

  /** CPU seconds since the clock started, and the peak memory of the processes' whole life. */
  usage() {
    const spent = Object.entries(this.#cpu()).map(([name, seconds]) => [name, seconds - this.cpuAtStart[name]]);
    return { ...Object.fromEntries(spent), peakMegabytes: this.pipeline.usage().peakMegabytes };
  }

  /** Also returns once the contestant has failed, which `finish` then reports. */
  waitUntil(description, check) {
    return waitUntil(description, () => this.pipeline.failure || check(), { timeout: this.#options.limit * 1000 });
  }

  /**
   * Waits until the destination equals the source, and gives the sample. The time is that of the last write in the
   * destination's oplog, so neither polling nor hashing is part of it, and both can wait for a quiet moment.
   */
  async finish() {
    const { limit } = this.#options;
    const expected = await outline(this.source);
    let last;
    let judged;
    for (; ; await sleep(POLL_MS)) {
      const { failure, endedAt, output } = this.pipeline;
      if (failure) return { outcome: 'failed', detail: `${failure}\n${output}` };

      const write = await lastWrite(this.dest);
      const quiet = write && write.position === last?.position;
      if (!quiet || endedAt || this.launch.exits) last = { ...write, usage: this.usage() };
      const sample = (outcome) => ({ outcome, seconds: (last.at - this.startedAt) / 1000, ...last.usage });

      const unjudged = quiet && !this.launch.exits && judged?.position !== last.position;
      if (endedAt || (unjudged && (await outline(this.dest)) === expected)) {
        const found = await (this.entrant.differences ?? findDifferences)(this.source, this.dest, {
          indexes: !this.launch.indexes,
        });
        judged = { position: last.position, found };
        // A write during the comparison may be what made the two equal.
        const stillLast = (await lastWrite(this.dest))?.position === last.position;
        if (judged.found.length === 0 && stillLast) return sample('exact');
      }
      const differs = judged?.found.length > 0 && judged.position === last.position;
      if (differs && (endedAt || Date.now() - last.at > INEXACT_AFTER_MS)) {
        return { ...sample('inexact'), detail: judged.found.slice(0, 3).join('\n') };
      }
      if (Date.now() - this.startedAt > limit * 1000) return { outcome: 'timeout', seconds: limit, ...this.usage() };
    }
  }

  async close() {
    await this.pipeline?.stop(this.launch.stopSignal);
    await Promise.all(Object.values(this.links).map((link) => link.stop()));
    this.links = {};
    await stopServer(this.dest);
  }

  #cpu() {
    return {
      cpuSeconds: this.pipeline.usage().cpuSeconds,
      mainCpuSeconds: this.pipeline.usage().mainCpuSeconds,
      sourceCpuSeconds: cpuSeconds(this.source.members[0].pid),
      destinationCpuSeconds: cpuSeconds(this.dest.members[0].pid),
    };
  }
}

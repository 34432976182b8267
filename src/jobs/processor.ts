/** Takes documents from the source's state to the destination's: each ends up written, or durably a dead letter. */

import { toRelaxedJson } from '../bson/extended-json.js';
import { identityOf } from '../bson/key.js';
import { MirrorError, TransientError } from '../common/errors.js';
import { formatCount } from '../common/units.js';
import { pause } from '../engine/concurrency.js';
import type { DeadLetter } from './contracts.js';
import { Delivery, type Item, type Parts, wanted } from './delivery.js';
import type { Failure } from './failure.js';

const MAX_DELAY_MS = 60_000;
const MAX_ERROR_LENGTH = 500;
const LOGGED_FAILURES = 5;

export class Processor {
  private readonly delivery: Delivery;

  constructor(readonly parts: Parts) {
    this.delivery = new Delivery(parts);
  }

  /** With `isRetry`, a document that fails again stays a dead letter whatever the job's rules say. */
  async process(items: readonly Item[], isRetry = false): Promise<void> {
    const { errors, tracker, queue, stage, shaper, input, query } = this.parts;
    const attempts = new Map<Item, number>();
    tracker.counts.read += items.length;
    for (let rest = items; rest.length > 0; ) {
      const failures = await this.delivery.attempt(rest);
      // One success says nothing of the other results with that _id. A retry sees them all.
      if (queue.has(stage.name) && !input.mayRepeat(query))
        queue.clear(
          stage.name,
          rest.filter((item) => !failures.has(item)).map(({ document }) => shaper.storedKey(document)),
        );
      const spent = new Map<Item, Failure>();
      let retry = 0;
      for (const [item, failure] of failures) {
        if (failure.isPostponed) continue;
        const count = (attempts.get(item) ?? 0) + 1;
        attempts.set(item, count);
        if (failure.isRetryable && count <= errors.retries) retry = Math.max(retry, count);
        else spent.set(item, failure);
      }
      const newer = isRetry ? [] : await this.newerStates(spent);
      rest = [...rest.filter((item) => failures.has(item) && !spent.has(item)), ...newer.map(([, item]) => item)];
      for (const [old] of newer) spent.delete(old);
      const letters = [...spent].map(([item, failure]) => this.letterOf(item, failure, attempts.get(item) ?? 1));
      if (letters.length > 0) await this.giveUp(letters, isRetry);
      if (retry > 0) await this.backOff(retry);
    }
    await queue.tend();
    await this.refreshHeirs(isRetry);
  }

  /** A change that fails may be of a state that has since been mended. Without this, it would stop the job for good. */
  private async newerStates(failed: ReadonlyMap<Item, Failure>): Promise<[old: Item, present: Item][]> {
    const { input, query, stage } = this.parts;
    const changes = [...failed.keys()].filter(
      ({ event, isWanted, isPresent }) => event !== 'copy' && isWanted && !isPresent,
    );
    const open = new Map(changes.map((item) => [identityOf(item.document), item]));
    const pairs: [Item, Item][] = [];
    for await (const documents of changes.length > 0
      ? input.current(
          changes.map(({ document }) => document),
          query,
        )
      : []) {
      for (const document of documents) {
        const old = open.get(identityOf(document));
        open.delete(identityOf(document));
        if (old && !old.document.equals(document)) pairs.push([old, { ...old, document, isPresent: true }]);
      }
    }
    // An archive would never get one that has been deleted, so that stays a failure.
    for (const old of stage.events ? [] : open.values())
      pairs.push([old, { ...old, isWanted: false, isPresent: true }]);
    return pairs;
  }

  private letterOf({ document }: Item, { step, message }: Failure, attempts: number): DeadLetter {
    const { shaper, stage, queue } = this.parts;
    const error = message.length > MAX_ERROR_LENGTH ? `${message.slice(0, MAX_ERROR_LENGTH)}…` : message;
    const keys = { key: shaper.shownKey(document), stored: shaper.storedKey(document) };
    return { stage: stage.name, ends: queue.endsOf(stage.name), ...keys, step, error, attempts, at: new Date() };
  }

  private async giveUp(letters: readonly DeadLetter[], isRetry: boolean): Promise<void> {
    const { errors, queue, tracker, stage } = this.parts;
    const describe = ({ key, step, error, attempts }: DeadLetter) =>
      `${toRelaxedJson(key, 200)} of ${stage.source.namespace} failed (${step}, ${formatCount(attempts, 'attempt')}): ${error}`;
    const admitted = isRetry ? letters : errors.aborts ? [] : queue.within(letters, errors.maxErrors);
    await queue.put(admitted, isRetry);
    const excess = letters[admitted.length];
    for (const letter of excess ? [...admitted, excess] : admitted) {
      tracker.failed(letter);
      if (tracker.counts.failed++ < LOGGED_FAILURES && letter !== excess) tracker.warn(describe(letter));
    }
    if (!excess) return;
    if (errors.aborts) {
      throw new MirrorError(
        describe(excess),
        'Mend the document or the job, and run it again: it resumes. With errorHandling.onDocumentError: skip_and_log, such a document becomes a dead letter.',
      );
    }
    throw new MirrorError(
      `more than ${formatCount(errors.maxErrors, 'document')} failed. The last: ${describe(excess)}`,
      `The others are in ${queue.name}. Mend the cause or raise errorHandling.maxErrorsBeforeAbort, and run the job again: it resumes.`,
    );
  }

  private async backOff(retry: number): Promise<void> {
    const { errors, stop } = this.parts;
    const factor = { exponential: 2 ** (retry - 1), linear: retry, fixed: 1 }[errors.backoff];
    const delay = Math.min(errors.delayMS * factor, Math.max(MAX_DELAY_MS, errors.delayMS));
    // A run that has been stopped still catches up.
    if (stop.aborted) return pause(Math.min(delay, 1000));
    await pause(delay, stop);
    if (stop.aborted) throw new TransientError('a document that was waiting for its retry');
  }

  private async refreshHeirs(isRetry: boolean): Promise<void> {
    const { input, query, shaper } = this.parts;
    const keys = this.delivery.writer.heirs.splice(0).flatMap((stored) => shaper.sourceKey(stored) ?? []);
    const distinct = [...new Map(keys.map((key) => [identityOf(key), key])).values()];
    for await (const documents of distinct.length > 0 ? input.current(distinct, query) : [])
      await this.process(
        documents.map((document) => wanted(document, 'update', true)),
        isRetry,
      );
  }
}

/** What the library's functions tell. A result is the document that the command prints with `--json`. */
import type { RunRecord } from '../jobs/overview.js';

export interface LogEntry {
  /** An `error` is one that the call outlives, such as a failed run of a schedule. */
  readonly level: 'debug' | 'info' | 'warn' | 'error';
  readonly message: string;
  /** Of an error. */
  readonly remedy?: string;
}

interface Totals {
  /** Documents compared. */
  readonly documents: number;
  readonly differences: number;
  /** What could not be shown to be either equal or different. */
  readonly unverified: number;
}

interface Verification extends Totals {
  readonly phase: 'waiting' | 'scanning' | 'rechecking';
  /** Changed documents that are yet to be rechecked. */
  readonly queued: number;
}

interface Work {
  /** Consistent, caught up and indexed. */
  readonly ready: boolean;
  /** How far the destination has got in the source's changes, as `seconds:increment`. */
  readonly position: string | null;
  readonly collections: number;
  /** Copied by this call. */
  readonly documents: number;
  readonly bytes: number;
  /** Applied by this call. */
  readonly changes: number;
  /** Documents that had to be read again. */
  readonly recopied: number;
  /** By a resync or a repair. */
  readonly deleted: number;
  readonly verification?: Verification | undefined;
}

export interface Progress extends Work {
  readonly phase: 'plan' | 'copy' | 'catch-up' | 'follow' | 'finish' | 'verify' | 'repair' | 'committed';
  /** Of the present copy or comparison. The total is an estimate. */
  readonly copy: { readonly documents: number; readonly totalDocuments: number } | null;
  /** Unknown while copying, and while the source does not answer. */
  readonly lagSeconds: number | null;
  /** How much older than mirror needs it the source's oldest change is. */
  readonly marginSeconds: number | null;
  readonly pendingIndexes: number;
  readonly waitingFor: string | null;
}

export interface Ending {
  /** Each once. */
  readonly warnings: readonly string[];
  readonly seconds: number;
}

export interface MirrorResult extends Work, Ending {
  readonly outcome: 'done' | 'stopped';
}

type Kind = 'missing' | 'extra' | 'different' | 'unverified';

interface Example {
  /** Extended JSON, as are the values; cut short if long. */
  readonly id: string;
  readonly kind: Kind;
  /** Each side's type there, `absent`, or for both `field order`. The values come with `showValues`. */
  readonly paths: readonly {
    readonly path: string;
    readonly source: string;
    readonly destination: string;
    readonly sourceValue?: string | undefined;
    readonly destinationValue?: string | undefined;
  }[];
  /** Why a job's document could not be judged. */
  readonly reason?: string | undefined;
}

/** The numbers count documents. */
interface NamespaceReport extends Readonly<Record<Kind | 'documents', number>> {
  readonly source: string;
  readonly destination: string;
  /** Everything else that differs, or is pending. */
  readonly schema: readonly {
    readonly subject: 'document' | 'collection' | 'view' | 'option' | 'index' | 'order';
    readonly kind: Kind | 'pending';
    readonly name?: string | undefined;
    readonly options?: readonly string[] | undefined;
  }[];
  readonly examples: readonly Example[];
}

interface Report extends Totals {
  /** What a running mirror still holds back, and no difference. */
  readonly pending: number;
  readonly namespaces: readonly NamespaceReport[];
}

interface Verdict extends Report {
  /** After a repair, this tells what is left, and the numbers what was found before it. */
  readonly outcome: 'equal' | 'different' | 'unverified' | 'repaired';
  /** Of the sample that was compared. */
  readonly percent?: number | undefined;
  /** When the verification began that this one went on with. */
  readonly resumedFrom?: string | undefined;
  /** How many findings a repair was given, and what is left of them. */
  readonly repair?: (Report & { readonly listed: number }) | undefined;
}

export type VerifyResult = Ending & (Verdict | { readonly outcome: 'stopped' });

type LastRun = Omit<RunRecord, 'warnings'>;

/** With the record of the last run; a job that was stopped may have had none. Mind `deadLetters`, even when `done`. */
export type JobResult = Ending &
  (({ readonly outcome: 'done' | 'limited' } & LastRun) | ({ readonly outcome: 'stopped' } & Partial<LastRun>));

/** A worker's talk with the first process about one range. */
import { type Link, newId } from './link.js';
import { answer, format, parse, type Question, question } from './messages.js';

const BEATS_PER_TIMEOUT = 5;

/** Sends a worker's questions, and brings each its answer. */
export class Exchange {
  private readonly awaited = new Map<number, (isYes: boolean | undefined) => void>();
  private number = 0;

  constructor(private readonly link: Link) {
    link.onMessage = (text) => {
      const reply = parse(answer, text);
      if (reply) this.awaited.get(reply.number)?.(reply.isYes);
    };
    link.onBreak = () => {
      for (const resolve of this.awaited.values()) resolve(undefined);
    };
  }

  /** Resolves to nothing if no answer can come, or once the signal is aborted. */
  async ask(run: string, asked: Omit<Question, 'from' | 'number'>, signal: AbortSignal): Promise<boolean | undefined> {
    const { link, awaited } = this;
    const number = ++this.number;
    const text = format(question, { ...asked, from: link.id, number });
    const giveUp = () => awaited.get(number)?.(undefined);
    if (signal.aborted) return undefined;
    signal.addEventListener('abort', giveUp);
    try {
      return await new Promise((resolve) => {
        awaited.set(number, resolve);
        void link.send(run, text).then((isHeard) => isHeard || giveUp());
      });
    } finally {
      signal.removeEventListener('abort', giveUp);
      awaited.delete(number);
    }
  }
}

export class Conversation {
  private readonly attempt = newId();
  private readonly halt = new AbortController();
  /** Aborted once the range is not this worker's. */
  readonly signal = this.halt.signal;

  constructor(
    private readonly exchange: Exchange,
    private readonly job: { readonly run: string; readonly ticket: string; readonly timeoutMS: number },
  ) {}

  /** Resolves to the answer, or to nothing if none comes in time. */
  tell(report: Question['report']): Promise<boolean | undefined> {
    return this.send(report, AbortSignal.timeout(Math.ceil(this.job.timeoutMS)));
  }

  /** Waits as long as the first process likes, and throws the signal's reason unless that says yes. */
  async ask(report: Question['report']): Promise<void> {
    if (!(await this.send(report, this.signal))) this.end();
    this.signal.throwIfAborted();
  }

  /** Until it ends. */
  keepAlive(): void {
    const beat = async () => (await this.tell({ kind: 'beat' })) || this.end();
    const timer = setInterval(beat, this.job.timeoutMS / BEATS_PER_TIMEOUT);
    this.signal.addEventListener('abort', () => clearInterval(timer));
  }

  end(): void {
    this.halt.abort();
  }

  private send(report: Question['report'], signal: AbortSignal) {
    const { run, ticket } = this.job;
    return this.exchange.ask(run, { ticket, attempt: this.attempt, report }, signal);
  }
}

/** A table of metrics in Prometheus's text format. */
import { Counter, Gauge, Registry } from 'prom-client';
import type { Reply } from './replies.js';

/** An unknown value has no sample. */
type Value = number | boolean | null | undefined;

export interface Metric<Subject> {
  readonly help: string;
  readonly label?: string;
  /** With a label, by that label's value. */
  read(subject: Subject): Value | Record<string, Value>;
}

export interface Histogram {
  readonly name: string;
  readonly help: string;
  readonly bounds: readonly number[];
  /** Of each bucket alone. The last is of what lies beyond the bounds. */
  readonly counts: readonly number[];
  readonly sum: number;
}

export const metric = <Subject>(help: string, read: Metric<Subject>['read'], label?: string): Metric<Subject> => ({
  help,
  read,
  label,
});

export const each = <Name extends string>(names: readonly Name[], read: (name: Name) => Value) =>
  Object.fromEntries(names.map((name) => [name, read(name)]));

/** prom-client's histogram takes single observations, and cannot be given counts. */
function histogramText(prefix: string, { name, help, bounds, counts, sum }: Histogram): string {
  const full = prefix + name;
  const lines = [`# HELP ${full} ${help}`, `# TYPE ${full} histogram`];
  let total = 0;
  for (const [index, count] of counts.entries()) {
    total += count;
    lines.push(`${full}_bucket{le="${bounds[index] ?? '+Inf'}"} ${total}`);
  }
  return `${[...lines, `${full}_sum ${sum}`, `${full}_count ${total}`].join('\n')}\n`;
}

/** Names that end in `_total` are counters, and the others gauges. */
export async function expose<Subject>(
  prefix: string,
  metrics: Record<string, Metric<Subject>>,
  subject: Subject,
  histograms: readonly Histogram[] = [],
): Promise<Reply> {
  // The run keeps the counts, so each scrape fills a registry of its own.
  const registry = new Registry();
  for (const [name, { help, label, read }] of Object.entries(metrics)) {
    const options = { name: prefix + name, help, labelNames: label ? [label] : [], registers: [registry] };
    const series: Pick<Counter, 'inc' | 'remove'> = name.endsWith('_total') ? new Counter(options) : new Gauge(options);
    // One without labels starts with a sample of 0.
    if (!label) series.remove({});
    const values = read(subject);
    for (const [key, value] of Object.entries(typeof values === 'object' && values ? values : { '': values })) {
      if (value !== null && value !== undefined) series.inc(label ? { [label]: key } : {}, Number(value));
    }
  }
  const texts = [await registry.metrics(), ...histograms.map((one) => histogramText(prefix, one))];
  return { status: 200, type: registry.contentType, body: texts.join('\n') };
}

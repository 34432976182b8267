import { inPageWords } from '../../../control/wording.js';

const WHOLE = new Intl.NumberFormat('en-US', { maximumFractionDigits: 0 });
const COMPACT = new Intl.NumberFormat('en-US', { notation: 'compact', maximumFractionDigits: 1 });
const CLOCK = new Intl.DateTimeFormat('en-GB', { timeStyle: 'long' });
const MOMENT = new Intl.DateTimeFormat('en-GB', { dateStyle: 'medium', timeStyle: 'long' });

export const formatNumber = (count: number) => WHOLE.format(count);
export const formatCompact = (count: number) => COMPACT.format(count);

/** In the browser's time zone, which it names. */
export const formatClock = (time: number | string) => CLOCK.format(new Date(time));
export const formatMoment = (time: string) => MOMENT.format(new Date(time));

/** Never 100, because the total is an estimate and only the state says that a copy is done. */
export const percentOf = (done: number, total: number) => Math.min(Math.floor((100 * done) / Math.max(total, 1)), 99);

/** mirror's causes are written to follow `error:`. One that begins with a name keeps its case. */
export function asSentence(text: string): string {
  return (
    text.replace(/^(?!mirror )[a-z](?=[a-z]* )/, (letter) => letter.toUpperCase()) + (/[.!?]$/.test(text) ? '' : '.')
  );
}

export const joined = (...parts: (string | false | null | undefined)[]) => parts.filter(Boolean).join(' · ');

/** A remedy has a line for each of its steps, and the page shows a line break as an escape. */
export const asParagraph = (remedy: string) => inPageWords(remedy).replaceAll('\n', ' ');

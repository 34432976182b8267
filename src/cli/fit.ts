/** Fits printable text to a terminal's columns. */
import { printable } from '../common/safe-text.js';

/** What a line is not broken within, beside a word. Most may be pasted. */
const UNBROKEN = [
  // A command after a colon runs to the end of its line.
  /(?<=: )(?:npm|openssl|curl|mirror retry) .*/,
  /mirror (?:check|verify|repair|status|pause|resume|limit|commit|reverse|unblock|serve|worker|run|retry|preview|history|schema|help)\b(?: JOB\S*)?(?: --\w+)*/,
  // Flags in a row, with values that are no words of the sentence.
  /--\w+(?: --\w+| (?:none|destinationOnly|sourceAndDestination|debug)\b| [\w-]+(?= --)| (?=['"\d/A-Z]|\S+[.=]\w))*/,
  /\d (?:[KMGT]?B|m?s|min|h|d)\b/,
  // A path whose folders have spaces.
  /(?<![^ (])[.~]{0,2}\/\S*[^\s.,:;](?:(?: [^\s/]+){1,3}\/\S+)+/,
  /(?<!\w)'[^']*'(?!\w)|"[^"]*"|\{[^{}]*\}/,
];

interface Patterns {
  readonly word: RegExp;
  readonly character: RegExp;
  readonly unseen: RegExp;
  readonly wide: RegExp;
}
let patterns: Patterns | undefined;

/** Not literals, whose Unicode tables would be built at every start. */
function compiled(): Patterns {
  const pattern = (source: string, flags = 'u') => new RegExp(source, flags);
  patterns ??= {
    word: pattern(`( *)((?:${UNBROKEN.map(({ source }) => source).join('|')}|[^ ])+)`, 'g'),
    character: pattern(String.raw`\p{RI}{2}|.(?:[\p{M}\p{EMod}]|\u200d.?)*`, 'gsu'),
    // The selector U+FE0F is not among them: it widens the symbol before it.
    unseen: pattern(String.raw`(?![\ufe0f\u00ad])[\p{Mn}\p{Me}\p{Cf}\u1160-\u11ff]`),
    wide: pattern(
      String.raw`(?!\p{RI})[\p{EPres}\u1100-\u115f\u2329\u232a\u2e80-\ua4cf\ua960-\ua97f\uac00-\ud7a3\uf900-\ufaff\ufe10-\ufe19\ufe30-\ufe6f\uff01-\uff60\uffe0-\uffe6\u{16fe0}-\u{1b2ff}\u{1f200}-\u{1f2ff}\u{20000}-\u{3ffff}]`,
    ),
  };
  return patterns;
}

const isNarrow = (text: string) => /^[ -~…█░]*$/.test(text);

/** Terminals disagree on joined emoji, so each part counts: a line that is too short does no harm. */
export function widthOf(text: string): number {
  if (isNarrow(text)) return text.length;
  const { unseen, wide } = compiled();
  return [...text].reduce((sum, point) => sum + (unseen.test(point) ? 0 : wide.test(point) ? 2 : 1), 0);
}

const charactersOf = (text: string): string[] =>
  isNarrow(text) ? [...text] : (text.match(compiled().character) ?? []);

function firstWithin(characters: string[], columns: number): string[] {
  let used = 0;
  const excess = characters.findIndex((character) => {
    used += widthOf(character);
    return used > columns;
  });
  return excess < 0 ? characters : characters.slice(0, excess);
}

/** As much of the start as fits. */
export const cut = (text: string, columns: number): string => firstWithin(charactersOf(text), columns).join('');

export const padded = (text: string, columns: number): string =>
  text + ' '.repeat(Math.max(columns - widthOf(text), 0));

/** Exactly that wide. Of a long name it keeps the end, which tells collections apart. */
export function cell(name: string, columns: number): string {
  if (widthOf(name) <= columns) return padded(name, columns);
  const end = firstWithin(charactersOf(name).reverse(), columns - 1).reverse();
  return padded(`…${end.join('')}`, columns);
}

/** Breaks at spaces only. What is wider than a line stays whole, for the terminal to fold and a selection to join. */
export function wrap(line: string, columns: number, hang = Math.max(line.search(/[^ ]/), 2)): string[] {
  if (widthOf(line) <= columns) return [line];
  const lines: string[] = [];
  let current = '';
  for (const [, gap = '', word = ''] of line.matchAll(compiled().word)) {
    // A label is not left alone above a word that does not fit there either.
    const isStart = current === '' || (widthOf(current + gap) <= hang && lines.length === 0);
    if (isStart || widthOf(current + gap + word) <= columns) current += gap + word;
    else {
      lines.push(current);
      current = ' '.repeat(hang) + word;
    }
  }
  return [...lines, current];
}

/** Wraps for a terminal, and leaves the line whole for a pipe or a file. `hang` indents the lines that it adds. */
export function fitted(line: string, { isTTY, columns }: NodeJS.WriteStream, hang?: number): string[] {
  return isTTY && columns > 0 ? wrap(printable(line), columns, hang) : [line];
}

/** Finds expressions that backtrack without end, by trying each on names that are built to make it do so. */
import { createRequire } from 'node:module';
import type { AST } from '@eslint-community/regexpp';
import { withinTime } from './time-limit.js';

const LIMIT_MS = 250;
/** Enough for a choice at every other character to take for ever, and too little for `.*a.*b` to be noticed. */
const PUMPED_LENGTH = 64;
const CANDIDATES = [...'a0A_-. é'];

export const RUNAWAY = 'can take exponential time on a long name, as a repetition of a repetition such as (a+)+ does';

/** They share one time limit, so that a long list is answered quickly too. */
export function findRunaway(expressions: readonly RegExp[]): RegExp | undefined {
  if (expressions.length === 0) return undefined;
  const { parseRegExpLiteral }: typeof import('@eslint-community/regexpp') = createRequire(import.meta.url)(
    '@eslint-community/regexpp',
  );
  let suspect: RegExp | undefined;
  const hasFinished = withinTime(LIMIT_MS + expressions.length, () => {
    for (suspect of expressions) {
      for (const name of new Set(hardNames(parseRegExpLiteral(suspect).pattern, '', suspect.flags))) suspect.test(name);
    }
    return true;
  });
  return hasFinished ? undefined : suspect;
}

/** For each repetition: what leads up to it, many turns of it, and an end that is likely to fail the match. */
function* hardNames(node: AST.Node, prefix: string, flags: string): Generator<string> {
  if (node.type === 'Alternative') {
    let lead = prefix;
    for (const element of node.elements) {
      yield* hardNames(element, lead, flags);
      lead += sampleOf(element, flags, 0);
    }
  } else if (node.type === 'Quantifier') {
    const { element } = node;
    for (const turn of 'alternatives' in element ? element.alternatives : [element]) {
      for (const least of [0, 1]) {
        const pumped =
          prefix +
          sampleOf(turn, flags, least)
            .repeat(PUMPED_LENGTH)
            .slice(0, 4 * PUMPED_LENGTH);
        yield* [pumped, `${pumped}\0`, `${pumped}\n\0`];
      }
    }
    yield* hardNames(element, prefix, flags);
  } else if ('alternatives' in node && node.type !== 'ClassStringDisjunction') {
    for (const alternative of node.alternatives) yield* hardNames(alternative, prefix, flags);
  }
}

/** A short text that the node matches, with each repetition taken at least `least` times. */
function sampleOf(node: AST.Node, flags: string, least: number): string {
  switch (node.type) {
    case 'Character':
      return String.fromCodePoint(node.value);
    case 'CharacterClass':
    case 'CharacterSet': {
      const one = new RegExp(node.raw, flags);
      return [...CANDIDATES, ...node.raw].find((character) => one.test(character)) ?? '';
    }
    case 'Alternative':
      return node.elements.map((element) => sampleOf(element, flags, least)).join('');
    case 'Group':
    case 'CapturingGroup':
      return node.alternatives[0] ? sampleOf(node.alternatives[0], flags, least) : '';
    case 'Quantifier':
      return sampleOf(node.element, flags, least)
        .repeat(Math.min(Math.max(node.min, least), PUMPED_LENGTH))
        .slice(0, PUMPED_LENGTH);
    default:
      return '';
  }
}

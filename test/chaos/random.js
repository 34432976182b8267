import { createHash } from 'node:crypto';

/**
 * A repeatable sequence of draws. Each actor takes its own `stream` of a seed, so that
 * what one of them draws does not depend on how the others were scheduled.
 */
export function seededRandom(seed, stream) {
  let count = 0;
  const fraction = () => createHash('sha256').update(`${seed}/${stream}/${count++}`).digest().readUInt32BE() / 2 ** 32;
  const between = (low, high) => low + Math.floor(fraction() * (high - low + 1));
  return {
    between,
    chance: (probability) => fraction() < probability,
    pick: (choices) => choices[between(0, choices.length - 1)],
    several: (low, high, make) => Array.from({ length: between(low, high) }, (_, index) => make(index)),
    weighted(choices) {
      let left = fraction() * choices.reduce((sum, choice) => sum + choice.weight, 0);
      return choices.find((choice) => {
        left -= choice.weight;
        return left < 0;
      });
    },
  };
}

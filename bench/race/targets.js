// A figure is a function of a scenario's rows. It gives undefined where a row that it needs did not run or failed.
import { ROSTER } from '../contestants/roster.js';
import { rounded } from './statistics.js';

const MEMORY_MEGABYTES = 300;

const fromRow = (row, measure) => (row?.outcome === 'failed' ? undefined : row?.median[measure]);

export const of =
  (name, measure = 'seconds') =>
  (rows) =>
    fromRow(
      rows.find((row) => row.name === name),
      measure,
    );

export const bestPeer = (measure) => (rows) => {
  const peers = rows.filter(({ contestant }) => ROSTER[contestant].programs);
  const values = peers.flatMap((row) => fromRow(row, measure) ?? []);
  return values.length > 0 ? Math.min(...values) : undefined;
};

export const ratio = (above, below) => (rows) => {
  const quotient = above(rows) / below(rows);
  return Number.isFinite(quotient) ? quotient : undefined;
};

const target =
  (relation, holds) =>
  (goal, text, figure, unit = '×') => ({
    text,
    goal: `${relation} ${Number(goal.toFixed(2))}${unit}`,
    unit,
    figure,
    holds: (value) => holds(value, goal),
  });

export const atLeast = target('at least', (value, goal) => value >= goal);
export const atMost = target('at most', (value, goal) => value <= goal);
export const below = target('below', (value, goal) => value < goal);
export const above = target('above', (value, goal) => value > goal);

/** A figure that has no goal. */
export const reported = (text, figure, unit) => ({ text, goal: '', unit, figure });

export function speedOver(name, goal) {
  return atLeast(goal, `Speed over ${ROSTER[name].label}`, ratio(of(name), of('mirror')));
}

export const aheadOfEveryPeer = above(1, 'Speed over the best peer', ratio(bestPeer('seconds'), of('mirror')));

export function memoryOf(name, megabytes = MEMORY_MEGABYTES) {
  return atMost(megabytes, `Peak memory of ${name}`, of(name, 'peakMegabytes'), ' MB');
}

/** No target is met unless every run of mirror in the scenario ended exact. */
export function judge(targets, rows) {
  const exact = rows.every(({ contestant, outcome }) => contestant !== 'mirror' || outcome === 'exact');
  return targets.map(({ text, goal, unit, figure, holds }) => {
    const value = figure(rows);
    if (value === undefined || Number.isNaN(value)) return { text, goal, verdict: exact ? 'not measured' : 'missed' };
    const verdict = !holds ? '' : exact && holds(value) ? 'met' : 'missed';
    return { text, goal, value: rounded(value), unit, verdict };
  });
}

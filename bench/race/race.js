import { join } from 'node:path';
import { ROSTER } from '../contestants/roster.js';
import { stopEveryServer } from './servers.js';
import { rounded, summarise } from './statistics.js';

const rowName = ({ contestant, variant }) => (variant ? `${contestant}, ${variant}` : contestant);

function rotated(list, steps) {
  const first = steps % list.length;
  return [...list.slice(first), ...list.slice(0, first)];
}

/** Runs a scenario's heats and gives its rows. `onSample(label, run, sample)` is told of each attempt as it ends. */
export async function race(name, heats, { contestants, runs, limit, profiles, onSample }) {
  const rows = [];
  for (const heat of heats) {
    const entrants = heat.entrants.filter(({ contestant }) => contestants.includes(contestant));
    const samples = new Map(entrants.map((entrant) => [entrant, []]));
    const label = (entrant) => rowName({ ...entrant, contestant: ROSTER[entrant.contestant].label });
    try {
      for (let run = 0; run < runs; run++) {
        // Waiting out the limit a second time would tell nothing new.
        const isDone = (entrant) => samples.get(entrant).some(({ outcome }) => entrant.once || outcome === 'timeout');
        const left = entrants.filter((entrant) => !isDone(entrant));
        if (left.length === 0) break;
        const options = { limit, profile: profiles && join(profiles, name) };
        for await (const [entrant, sample] of heat.round(rotated(left, run), options)) {
          onSample(label(entrant), run + 1, sample);
          // The detail is a tool's own output, with paths and ports in it.
          const { outcome, detail: _, ...measures } = sample;
          const kept = Object.entries(measures).map(([key, number]) => [key, rounded(number)]);
          samples.get(entrant).push({ outcome, ...Object.fromEntries(kept) });
        }
      }
    } finally {
      await stopEveryServer();
    }
    for (const [entrant, all] of samples) {
      const { contestant } = entrant;
      rows.push({ name: rowName(entrant), label: label(entrant), contestant, ...summarise(all), runs: all });
    }
  }
  return rows;
}

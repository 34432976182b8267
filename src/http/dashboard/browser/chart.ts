import { element, write } from './dom.js';
import { HEIGHT, type Point, plot, WIDTH } from './plot.js';

interface Scale {
  readonly name: string;
  readonly round: (peak: number) => number;
  readonly format: (value: number) => string;
}

function shape(parent: Element, tag: 'svg' | 'path', attributes: Record<string, string>): Element {
  const node = parent.appendChild(document.createElementNS('http://www.w3.org/2000/svg', tag));
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return node;
}

/** Fills the element `id`, and returns what draws it. The labels are HTML, so that they keep their size at any width. */
export function createChart(id: string, { name, round, format }: Scale): (points: readonly Point[]) => void {
  const box = element(id);
  const label = (className: string) => box.appendChild(Object.assign(document.createElement('span'), { className }));
  const svg = shape(box, 'svg', { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: 'none' });
  shape(svg, 'path', { class: 'grid', d: [0, HEIGHT / 2, HEIGHT].map((y) => `M0,${y}H${WIDTH}`).join('') });
  const [area, line] = [shape(svg, 'path', { class: 'area' }), shape(svg, 'path', { class: 'line' })];
  const [top, middle, from] = [label('top'), label('middle'), label('from')];
  write(label('zero'), '0');
  write(label('to'), 'now');

  return (points) => {
    const drawn = plot(points, round);
    line.setAttribute('d', drawn.line);
    area.setAttribute('d', drawn.area);
    write(top, format(drawn.top));
    write(middle, format(drawn.top / 2));
    write(from, `${drawn.minutes} min ago`);
    const peak = drawn.peak === null ? 'unknown' : `at most ${format(drawn.peak)}`;
    box.setAttribute('aria-label', `${name} in the last ${drawn.minutes} min: ${peak}`);
  };
}

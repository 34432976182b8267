import { formatCount } from '../../../common/units.js';
import { show, write, writeList } from './dom.js';

const LATEST = 2;

/** Newest first. */
export function writeWarnings(lines: readonly string[]): void {
  const earlier = lines.slice(LATEST);
  show('warnings', lines.length > 0);
  show('earlier', earlier.length > 0);
  write('earlier-title', formatCount(earlier.length, 'earlier warning'));
  writeList('latest-warnings', lines.slice(0, LATEST));
  writeList('earlier-warnings', earlier);
}

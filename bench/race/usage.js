import { readFileSync } from 'node:fs';

// USER_HZ, the unit of /proc/PID/stat, is 100 on every architecture that MongoDB runs on.
const TICKS_PER_SECOND = 100;

/** CPU seconds (user and system) that a live process has used, on all threads or on one. */
export function cpuSeconds(pid, thread) {
  const stat = readFileSync(thread ? `/proc/${pid}/task/${thread}/stat` : `/proc/${pid}/stat`, 'latin1');
  const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  return (Number(fields[11]) + Number(fields[12])) / TICKS_PER_SECOND;
}

/** The kernel's high-water mark of resident memory, or 0 for a process that is exiting. */
export function peakMegabytes(pid) {
  const kibibytes = /^VmHWM:\s+(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, 'latin1'))?.[1] ?? 0;
  return (Number(kibibytes) * 1024) / 1e6;
}

import { messageOf, usageError } from '../../common/errors.js';
import type { Job } from '../job.js';
import { nextTick } from '../schedule.js';
import type { Reading } from './places.js';
import { DAYS } from './schema.js';

/** The keys that each frequency takes, beyond the minute. */
const PARTS = {
  hourly: [],
  daily: ['hour', 'time'],
  weekly: ['hour', 'time', 'dayOfWeek'],
  monthly: ['hour', 'time', 'dayOfMonth'],
};

export function scheduleOf({
  file,
  where,
  mode,
  notice,
}: Pick<Reading, 'file' | 'where' | 'mode' | 'notice'>): Job['schedule'] {
  if (file.schedule === undefined) {
    if (mode === 'scheduled')
      throw usageError(
        `${where(['mode'])} is scheduled, and there is no schedule.`,
        'Add one, such as schedule: "15 * * * *".',
      );
    if (file.timezone) notice(['timezone'], 'there is no schedule');
    return undefined;
  }
  if (mode !== 'scheduled')
    throw usageError(
      `${where(['schedule'])} cannot be used with mode ${mode}.`,
      'Write mode: scheduled, or remove it.',
    );
  const keys = typeof file.schedule === 'string' ? { cron: file.schedule } : file.schedule;
  const { cron, frequency, timezone = file.timezone ?? 'UTC', ...parts } = keys;
  if ((cron === undefined) === (frequency === undefined))
    throw usageError(`${where(['schedule'])} must have either cron or frequency.`, 'Give one of the two.');
  const allowed: string[] = frequency ? [...PARTS[frequency], 'minute'] : [];
  const isSpare = (key: string) => !allowed.includes(key) || (parts.time !== undefined && /^(hour|minute)$/.test(key));
  const spare = Object.keys(parts).find(isSpare);
  if (spare)
    throw usageError(`${where(['schedule', spare])} does not go with the rest of that schedule.`, 'Remove it.');

  const [hour = parts.hour ?? 0, minute = parts.minute ?? 0] = parts.time?.split(':').map(Number) ?? [];
  const { dayOfMonth = 1, dayOfWeek = 0 } = parts;
  const weekday = typeof dayOfWeek === 'string' ? DAYS.indexOf(dayOfWeek) : dayOfWeek;
  const days = `${frequency === 'monthly' ? dayOfMonth : '*'} * ${frequency === 'weekly' ? weekday : '*'}`;
  const schedule = { cron: cron ?? `${minute} ${frequency === 'hourly' ? '*' : hour} ${days}`, timezone };
  try {
    new Intl.DateTimeFormat('en', { timeZone: timezone });
  } catch {
    const at = 'timezone' in keys ? ['schedule', 'timezone'] : ['timezone'];
    throw usageError(`${where(at)} must be a time zone's name.`, 'Write, for instance, UTC or Europe/Berlin.');
  }
  try {
    // The library would take that for one moment.
    if (schedule.cron.includes(':')) throw new Error('it holds a colon');
    if (nextTick(schedule, Date.now()) === undefined) throw new Error('that time never comes');
  } catch (error) {
    throw usageError(
      `${where(['schedule'])} must be a cron line: ${messageOf(error).replace(/^CronPattern: /, '')}`,
      'Write minute, hour, day, month and weekday, as in "15 * * * *"; or {frequency: hourly, minute: 15}.',
    );
  }
  return schedule;
}

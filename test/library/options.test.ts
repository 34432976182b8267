import { expect, test } from 'vitest';
import { MirrorError, mirror, runJob, verify } from '../../dist/library/index.js';

// No address can be made of these, so nothing is ever connected to.
const SIDES = { source: 'mongodb://', dest: 'mongodb://' };
const mirrorWith = (options) => () => mirror({ ...SIDES, ...options });

test.each([
  [() => mirror(), 'the options of mirror() must be an object'],
  [() => verify(null), 'the options of verify() must be an object'],
  [() => mirror({ source: SIDES.source }), 'mirror() needs dest'],
  [mirrorWith({}), "the source's connection string is malformed"],
  [mirrorWith({ onse: true }), 'no option onse. Did you mean once?'],
  [mirrorWith({ destination: 'x' }), 'Did you mean dest?'],
  [mirrorWith({ port: 0 }), 'mirror() has no option port'],
  [mirrorWith({ drop: 'false' }), 'drop must be true or false'],
  [mirrorWith({ drop: null }), 'drop must be true or false'],
  [mirrorWith({ threads: 1.5 }), 'threads must be a whole number from 0 to 64'],
  [mirrorWith({ retryFor: 5000 }), 'with its unit'],
  [mirrorWith({ stopAt: new Date(Number.NaN) }), 'stopAt must be an ISO time'],
  [mirrorWith({ startAt: new Date(2e12), stopAt: new Date(1e12) }), '--stopAt is before --startAt'],
  [mirrorWith({ include: [] }), 'include is an empty list'],
  [mirrorWith({ include: ['shop', undefined] }), 'include must be a text or a list of texts'],
  [mirrorWith({ tailOnly: true, drop: true }), 'cannot be used together'],
  [mirrorWith({ maxMemory: 1000 }), 'maxMemory must be at least'],
  [mirrorWith({ signal: new AbortController() }), 'signal must be an AbortSignal'],
  [mirrorWith({ onLog: true }), 'onLog must be a function'],
  [() => verify({ ...SIDES, job: 'job.yaml' }), 'verify({ job }) has no option source'],
  [() => runJob(), 'the job must be a path or an object'],
  [() => runJob('no-such-job.yaml'), 'no-such-job.yaml'],
  [() => runJob({ name: 'a', mdoe: 'realtime' }), 'Did you mean "mode"?'],
  [() => runJob({}), 'needs a name'],
  [() => runJob('job.yaml', { include: 'shop' }), 'runJob() has no option include'],
])('a wrong call is refused before anything runs (%#): $1', async (call, text) => {
  const error = await call().catch((thrown) => thrown);
  expect(error).toBeInstanceOf(MirrorError);
  expect(`${error.message} ${error.remedy}`).toContain(text);
  expect(error.exitCode).toBe(2);
});

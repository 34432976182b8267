/** `mirror schema JOB`. */
import type { JobInvocation } from './open.js';

export function schemaCommand(_invocation: JobInvocation): Promise<number> {
  return Promise.reject(new Error('to be written'));
}

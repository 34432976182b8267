/** Fails the type check when a public type and what is accepted at run time drift apart. */
import type { JobFile } from '../jobs/file/schema.js';
import type { JobDefinition } from './job-definition.js';
import type { Hooks, MirrorOptions, RunJobOptions, VerifyJobOptions, VerifyOptions } from './options.js';
import type { FLAGS_OF } from './parse-options.js';

/** Without `readonly`, and with intersections merged. */
type Shape<Type> = Type extends readonly (infer Item)[]
  ? Shape<Item>[]
  : Type extends object
    ? { -readonly [Key in keyof Type]: Shape<Type[Key]> }
    : Type;

/** Assignability both ways would overlook a missing optional key. */
type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
type Holds<Claim extends true> = Claim;
type Takes<Name extends keyof typeof FLAGS_OF, Options> = Same<
  (typeof FLAGS_OF)[Name][number],
  Exclude<keyof Options, keyof Hooks<never> | 'job'>
>;

export type Agreements = [
  Holds<Same<Shape<JobDefinition>, Shape<Omit<JobFile, 'name'> & { name: string }>>>,
  Holds<Takes<'mirror()', MirrorOptions>>,
  Holds<Takes<'verify()', VerifyOptions>>,
  Holds<Takes<'verify({ job })', Omit<VerifyJobOptions, 'source' | 'dest'>>>,
  Holds<Takes<'runJob()', RunJobOptions>>,
];

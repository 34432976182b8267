import type { Context, Document, Migrations } from '../../transform.js';

/** Trying again would give the same. */
export class NoMigration extends Error {
  readonly retryable = false;
}

/** Brings documents to one version, up or down, by the fewest steps. One without a version has the lowest. */
export function migrator(migrations: Migrations, target: number, field: string) {
  const steps = Object.entries(migrations).map(([name, run]) => {
    const [from = 0, to = 0] = name.split('-').map(Number);
    return { from, to, run };
  });
  const lowest = Math.min(...steps.flatMap(({ from, to }) => [from, to]));
  const firstSteps = new Map<number, (typeof steps)[number] | undefined>([[target, undefined]]);
  for (const reached of firstSteps.keys())
    for (const step of steps) if (step.to === reached && !firstSteps.has(step.from)) firstSteps.set(step.from, step);

  return async (original: Document, context: Context): Promise<unknown> => {
    const stated = original[field] ?? lowest;
    const version = typeof stated === 'number' || /^\d+$/.test(String(stated)) ? Number(stated) : Number.NaN;
    if (!firstSteps.has(version))
      throw new NoMigration(
        Number.isNaN(version)
          ? `its ${field} is no number`
          : `no migrations lead from ${field} ${version} to ${target}`,
      );
    let document = original;
    for (let step = firstSteps.get(version); step; step = firstSteps.get(step.to)) {
      const result = await step.run(document, context);
      if (result === null) return null;
      if (result !== undefined && (typeof result !== 'object' || Array.isArray(result)))
        throw new NoMigration(`the migration ${step.from}-${step.to} returned something that is no document`);
      document = (result as Document | undefined) ?? document;
      document[field] = typeof stated === 'string' ? String(step.to) : step.to;
    }
    return document;
  };
}

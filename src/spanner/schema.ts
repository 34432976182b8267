/** `mirror schema`: a mapping and its tables for each stage that writes to Spanner. */
import { existsSync } from 'node:fs';
import { ExitCode, MirrorError, usageError } from '../common/errors.js';
import { formatCount } from '../common/units.js';
import { isFailure } from '../jobs/failure.js';
import type { Stage } from '../jobs/job.js';
import { samplesOf } from '../jobs/preview.js';
import { patiently, type Session } from '../jobs/work.js';
import { type Catalog, readCatalog } from './catalog.js';
import type { Client } from './client.js';
import { openClient, tableOf } from './connector.js';
import { createIndex, createTables } from './ddl.js';
import { type MappingFile, NAME } from './mapping/format.js';
import { layoutOf } from './mapping/layout.js';
import { parseMapping, readMapping } from './mapping/read.js';
import { renderMapping, writeMapping } from './mapping/write.js';
import { Names } from './proposal/names.js';
import { propose } from './proposal/propose.js';

export interface StageSchema {
  readonly name: string;
  readonly mapping: string;
  /** The documents that it was proposed from. None if the file was there. */
  readonly sampled: number;
  /** The statements of the tables that were missing. */
  readonly tables: readonly string[];
  /** Those that a run builds after its copy. */
  readonly indexes: readonly string[];
}

export interface SchemaRequest {
  readonly count: number;
  readonly isApplied: boolean;
}

export async function schemasOf(session: Session, request: SchemaRequest): Promise<StageSchema[]> {
  const { job, settings } = session;
  const stages = job.stages.filter(({ destination }) => destination.table?.store === 'spanner');
  if (stages.length === 0)
    throw usageError(
      'this job writes nothing to Spanner.',
      'mirror schema is for a destination with a spanner:// address.',
    );
  const bare = stages.find(({ destination }) => !destination.table?.keys.mapping);
  if (bare)
    throw usageError(
      `the destination ${bare.destination.namespace} has no mapping.`,
      'Give it the path of the file to write, as in mapping: ./orders.mapping.yaml.',
    );
  const names = new Names(stages.flatMap(({ destination }) => destination.table?.keys.table ?? []));
  const schemas: StageSchema[] = [];
  for (const stage of stages) {
    const client = await openClient(
      stage.destination.uri,
      settings.stallTimeoutMS ?? job.load.stallTimeoutMS ?? 60_000,
    );
    try {
      schemas.push(await patiently(session, () => schemaOf(session, stage, client, request, names)));
    } finally {
      await client.close();
    }
  }
  return schemas;
}

async function schemaOf(session: Session, stage: Stage, client: Client, request: SchemaRequest, names: Names) {
  const keys = stage.destination.table?.keys ?? {};
  const path = keys.mapping as string;
  const kept = existsSync(path) ? await readMapping(path) : undefined;
  const catalog = await readCatalog(client);
  const { mapping, sampled } = kept
    ? { mapping: kept, sampled: 0 }
    : await proposeFor(session, stage, catalog, request.count, names);
  tableOf(keys, mapping);
  const tables = createTables(mapping, catalog.dialect, (table) => !catalog.table(table)).map(
    ({ statement }) => statement,
  );
  if (request.isApplied) await client.changeSchema(tables, session.stop);
  if (request.isApplied || tables.length === 0) layoutOf(mapping, await readCatalog(client));
  const indexes = (mapping.indexes ?? []).map((index) => createIndex(index, mapping, catalog.dialect).statement);
  return { name: stage.name, mapping: path, sampled, tables, indexes };
}

async function proposeFor(session: Session, stage: Stage, catalog: Catalog, count: number, names: Names) {
  const { source, destination } = stage;
  const { table: given, mapping: path = '' } = destination.table?.keys ?? {};
  if (given !== undefined && !NAME.test(given))
    throw usageError(
      `${given} cannot be the name of a new table.`,
      'Use a letter, and then letters, digits or underscores.',
    );
  const stores = session.connect();
  const sample = await samplesOf(session, stores, stage, count, false).finally(() => stores.close());
  const results = sample?.samples.map(({ after }) => after) ?? [];
  const documents = results.flatMap((after) => (isFailure(after) ? [] : after));
  const failures = results.filter(isFailure);
  if (failures.length > 0)
    session.tracker.warn(`${formatCount(failures.length, 'document')} of the sample failed; mirror preview shows why.`);
  if (!sample || documents.length === 0)
    throw new MirrorError(
      `${source.namespace} gives no document to propose a schema from.`,
      'Check the source and its filter, or write the mapping yourself.',
      ExitCode.refused,
    );
  const table = given ?? names.take(source.namespace.slice(source.namespace.indexOf('.') + 1));
  const setting = { table, dialect: catalog.dialect, hasExactNumbers: source.table?.store === 'dynamodb' };
  const proposal = propose(documents, sample.outline, setting, names);
  for (const note of proposal.notes) session.tracker.warn(note);
  const text = renderMapping(proposal.mapping);
  const mapping: MappingFile = parseMapping(text, path);
  await writeMapping(path, text);
  return { mapping, sampled: documents.length };
}

/** A table, with the tables of its lists, as a job's destination. */

import { ExitCode, MirrorError } from '../common/errors.js';
import type { Blocker, Log } from '../engine/contracts.js';
import type { Refusal } from '../jobs/contracts.js';
import { type Failure, lasting } from '../jobs/failure.js';
import type { Receiver, RowWrite } from '../jobs/stores/contracts.js';
import { named, readCatalog } from './catalog.js';
import type { Client } from './client.js';
import { Commits } from './commits.js';
import { createIndex } from './ddl.js';
import { Code, SpannerError } from './failures.js';
import type { MappingFile } from './mapping/format.js';
import { fromRows, keyFrom } from './mapping/from-rows.js';
import { type Layout, layoutByName, layoutOf, requireTable } from './mapping/layout.js';
import { readDocuments } from './mapping/read-documents.js';
import type { RowTree } from './mapping/to-rows.js';
import { keyIfAny, Writes } from './mutations.js';
import { Misfit } from './values/misfit.js';
import type { Row } from './wire.js';

const KEYS_A_READ = 5000;

export class SpannerReceiver implements Receiver {
  readonly identity;
  readonly rules;
  readonly buildIndexes;
  private readonly commits: Commits;

  private layout: Layout | undefined;

  constructor(
    private readonly client: Client,
    private readonly table: string,
    private readonly mapping: MappingFile | undefined,
    private readonly log: Log,
  ) {
    this.identity = client.identity;
    this.rules = mapping && { ...mapping, indexes: undefined, sets: undefined };
    this.commits = new Commits(client);
    this.buildIndexes = mapping?.indexes?.length ? (signal: AbortSignal) => this.build(mapping, signal) : undefined;
  }

  /** Spanner does not tell when a table was made, so one that is made anew with the same key is not told apart. */
  async describe(): Promise<string | undefined> {
    const table = (await readCatalog(this.client)).table(this.table);
    return table && JSON.stringify([table.name, ...table.key.map(({ name, type }) => [name, type.scalar])]);
  }

  async blockers(): Promise<Blocker[]> {
    try {
      await this.open();
      return [];
    } catch (error) {
      if (!(error instanceof MirrorError) || error.exitCode !== ExitCode.refused) throw error;
      return [{ cause: error.message, remedy: error.remedy }];
    }
  }

  async open(): Promise<void> {
    const catalog = await readCatalog(this.client);
    const layout = this.mapping ? layoutOf(this.mapping, catalog) : layoutByName(requireTable(catalog, this.table));
    const { parent, shapes } = layout;
    for (const { table, columns } of parent ? [{ table: parent, columns: parent.key }, ...shapes] : shapes) {
      const needed = table.columns.find(
        (one) => !one.isNullable && !one.hasDefault && !one.isGenerated && !columns.includes(one),
      );
      if (!needed) continue;
      const cause = `the column ${table.name}.${needed.name} is NOT NULL, and the mapping has no field for it.`;
      throw new MirrorError(cause, 'Give it a field or a default.', ExitCode.refused);
    }
    this.layout = layout;
  }

  async write(groups: readonly (readonly RowWrite[])[]): Promise<Map<number, Refusal>> {
    return this.commits.write(groups, await this.opened());
  }

  async find(documents: readonly Buffer[]): Promise<(Buffer | undefined)[]> {
    const layout = await this.opened();
    // The server writes a time or a number in its own way, so keys are compared as what they stand for.
    const identityOf = (key: Row) => keyFrom(key, layout).toString('latin1');
    const wanted = documents.map((document) => keyIfAny(document, layout));
    const keys = wanted.filter((key) => key !== undefined);
    const found = new Map<string, Buffer>();
    if (keys.length > 0)
      for await (const { key, document } of readDocuments(this.client, layout, { keys }))
        found.set(identityOf(key), document);
    return wanted.map((key) => key && found.get(identityOf(key)));
  }

  stored(document: Buffer): Buffer | Failure {
    if (!this.layout) throw new Error(`${this.table} is not open`);
    try {
      const [tree] = new Writes([{ kind: 'put', document }], this.layout).trees;
      return fromRows(tree as RowTree, this.layout);
    } catch (error) {
      if (error instanceof Misfit) return lasting('write', error.message);
      throw error;
    }
  }

  /** Page by page, since one reading may not last longer than old versions are kept. */
  async *keys(): AsyncGenerator<Buffer[]> {
    const layout = await this.opened();
    const request = { table: layout.table.name, columns: layout.table.key.map(({ name }) => name), limit: KEYS_A_READ };
    let last: Row | undefined;
    do {
      const keys = last ? { ranges: [{ startOpen: last, endClosed: [] }] } : { all: true };
      const rows = await this.client.all({ ...request, keys });
      yield rows.map((row) => keyFrom(row, layout));
      last = rows[KEYS_A_READ - 1];
    } while (last);
  }

  private async build(mapping: MappingFile, signal: AbortSignal): Promise<void> {
    const { client } = this;
    const catalog = await readCatalog(client);
    const missing = (mapping.indexes ?? []).filter(
      ({ name, table = mapping.table }) => !named(requireTable(catalog, table).indexes, name),
    );
    for (const index of missing) {
      this.log.info(`building the index ${index.name} in ${client.name}`);
      try {
        const { statement } = createIndex(index, mapping, catalog.dialect);
        await this.commits.inTurn(() => client.changeSchema([statement], signal));
      } catch (error) {
        if (!(error instanceof SpannerError) || error.code === Code.permissionDenied) throw error;
        const { indexes } = requireTable(await readCatalog(client), index.table ?? mapping.table);
        // Another process of a shared copy was first.
        if (named(indexes, index.name)) continue;
        // Its words would quote the rows.
        if (!/unique/i.test(error.details) && error.code === Code.invalidArgument) throw error;
        throw new MirrorError(
          `the index ${index.name} cannot be built: ${/unique/i.test(error.details) ? 'several rows have the same values' : 'its name is taken, a column cannot be indexed, or a value is over 8 KiB'}.`,
          'Mend that, or take the index out of the mapping, and run the same line again.',
        );
      }
    }
    // Index entries count against a commit's limits.
    if (missing.length > 0) await this.open();
  }

  close(): Promise<void> {
    return this.client.close();
  }

  private async opened(): Promise<Layout> {
    if (!this.layout) await this.open();
    return this.layout as Layout;
  }
}

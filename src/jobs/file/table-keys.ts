/** A source or a destination in DynamoDB, Spanner or MySQL. */
import * as z from 'zod';

const text = z.string().min(1);
const names = z.array(text).min(1).max(1024);

export const tableSource = z.strictObject({
  connection: text.describe('dynamodb://REGION or spanner://projects/P/instances/I/databases/D, or a name for one.'),
  table: text.optional(),
  export: text.optional().describe('DynamoDB: a folder of export files, to read in place of a scan.'),
  maxReadCapacity: z
    .number({ error: 'a number above 0' })
    .positive({ error: 'a number above 0' })
    .optional()
    .describe('DynamoDB: read units a second.'),
  key: names.optional().describe('The key of a Spanner query, or of an export whose table is gone.'),
  tables: names.optional().describe('Spanner: several tables, each to the table of its name.'),
  query: text.optional().describe('Spanner: instead of a table.'),
  columns: names.optional().describe('Spanner: only these, and the key.'),
  index: text.optional().describe('Spanner: read through this index.'),
  mapping: text.optional().describe('Spanner: the mapping that filled it, to get the documents back.'),
  stream: text.optional().describe("Spanner: the change stream's name."),
});

export const tableDestination = z.strictObject({
  connection: text.optional().describe('A dynamodb://, spanner:// or mysql:// address, or a name for one.'),
  table: text.optional(),
  mapping: text.optional().describe('Spanner: the file that mirror schema writes.'),
  sets: names.optional().describe('DynamoDB: the paths of arrays that are sets.'),
  shards: z
    .record(z.string(), text)
    .optional()
    .describe("MySQL: instead of a connection, each shard's id with its own."),
  shardColumn: text
    .optional()
    .describe("MySQL: the column with a row's shard id. Without it, the module's shard function tells."),
});

export type TableSourceKeys = z.output<typeof tableSource>;
export type TableDestinationKeys = z.output<typeof tableDestination>;
export type TableKeys = Partial<TableSourceKeys & TableDestinationKeys>;

/** The keys that each store takes. One that is missing cannot be that side. */
export const KEYS_OF = {
  dynamodb: { source: ['table', 'export', 'maxReadCapacity', 'key'], destination: ['table', 'sets'] },
  spanner: {
    source: ['table', 'tables', 'query', 'key', 'columns', 'index', 'mapping', 'stream'],
    destination: ['table', 'mapping'],
  },
  mysql: { source: undefined, destination: ['table', 'shards', 'shardColumn'] },
} satisfies Record<string, Record<string, (keyof TableKeys)[] | undefined>>;

export type StoreName = keyof typeof KEYS_OF;

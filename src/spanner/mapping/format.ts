/** The mapping file: which field of a document goes to which column, and what it is on the way back. */

import * as z from 'zod';
import { VERSIONS } from '../../bookmark/versions.js';
import { parseType } from '../catalog.js';
import { FORMS, type Form } from '../values/forms.js';

export const VERSION = VERSIONS.mapping;
export const NAME = /^[A-Za-z]\w{0,127}$/;

const NAME_RULE = 'must be a letter and then at most 127 letters, digits or underscores';
const name = z.string({ error: NAME_RULE }).regex(NAME, { error: NAME_RULE });
const tableName = z
  .string({ error: NAME_RULE })
  .regex(/^([A-Za-z]\w{0,127}\.)?[A-Za-z]\w{0,127}$/, { error: NAME_RULE });
const flag = z.boolean({ error: 'must be true or false' }).optional();
const listOf = <Item extends z.ZodType>(item: Item) => z.array(item, { error: 'must be a list' });
const path = z.union([z.string().min(1), z.array(z.string()).min(1)], {
  error: 'must be a path such as address.city, or a list of its names',
});
const TYPE_RULE = 'must be a GoogleSQL type such as INT64, STRING(MAX) or ARRAY<STRING(36)>';
const forms = Object.keys(FORMS) as [Form, ...Form[]];

const column = z.strictObject(
  {
    field: path,
    type: z
      .string({ error: TYPE_RULE })
      .refine((text) => parseType(text, 'googlesql').scalar !== 'OTHER', { error: TYPE_RULE })
      .optional(),
    as: z.enum(forms, { error: `must be one of ${forms.join(', ')}` }).optional(),
    digits: z.int({ error: 'must be a whole number from 0 to 34' }).min(0).max(34).optional(),
    keepsNull: flag,
  },
  { error: 'must have a field, as in {field: name, type: STRING(MAX)}' },
);

const content = {
  table: tableName,
  columns: z.record(name, column, { error: 'must give a field for each name of a column' }),
  rest: name.optional(),
  ignore: listOf(path).optional(),
};

const flatChild = z.strictObject({ ...content, field: path, position: name, keepsEmpty: flag });
export type ChildMapping = z.output<typeof flatChild> & { children?: ChildMapping[] | undefined };
const child: z.ZodType<ChildMapping> = flatChild.extend({ children: listOf(z.lazy(() => child)).optional() });

export const mappingFile = z.strictObject(
  {
    version: z.literal(VERSION, { error: `must be ${VERSION}, the only version that this mirror reads` }),
    ...content,
    key: listOf(name).min(1, { error: 'must name a column' }).max(16, { error: 'must have at most 16 columns' }),
    parent: tableName.optional(),
    children: listOf(child).optional(),
    fractions: z.enum(['double', 'decimal'], { error: 'must be double or decimal' }).optional(),
    sets: listOf(z.string()).optional(),
    indexes: listOf(
      z.strictObject({
        name: tableName,
        table: tableName.optional(),
        columns: listOf(name)
          .min(1, { error: 'must name a column' })
          .max(16, { error: 'must have at most 16 columns' }),
        unique: flag,
      }),
    ).optional(),
  },
  { error: 'must have keys such as version, table, key and columns' },
);

export type MappingFile = z.output<typeof mappingFile>;
export type ColumnMapping = z.output<typeof column>;
export type IndexMapping = NonNullable<MappingFile['indexes']>[number];
/** What a document's table and a list's have in common. */
export type TableMapping = Pick<ChildMapping, 'table' | 'columns' | 'rest' | 'ignore' | 'children'>;
export type Path = readonly string[];

export const stepsOf = (field: string | Path): Path => (typeof field === 'string' ? field.split('.') : field);

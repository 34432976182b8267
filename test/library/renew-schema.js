// `npm run schema`: writes schema/job.schema.json from the zod schema.
import { writeFile } from 'node:fs/promises';
import { build } from 'rolldown';

const { output } = await build({ input: 'src/jobs/file/schema.ts', platform: 'node', write: false });
const { jsonSchema } = await import(`data:text/javascript,${encodeURIComponent(output[0].code)}`);
await writeFile('schema/job.schema.json', `${JSON.stringify(jsonSchema(), null, 2)}\n`);

import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { build } from 'rolldown';
import { isolatedDeclarationSync } from 'rolldown/experimental';

const { dependencies, peerDependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
const zodLicence = `/*! Includes zod.\n${readFileSync('node_modules/zod/LICENSE', 'utf8')}*/`;

async function bundleForBrowser(input) {
  const { output } = await build({ input, platform: 'browser', write: false, output: { format: 'esm' } });
  return output[0].code;
}

/** Imports `FILE?raw` as its text, and `FILE?bundled&raw` as a script. Vitest knows `raw` too, so it can load the importer. */
const textImports = {
  name: 'text-imports',
  resolveId: {
    filter: { id: /[?&]raw$/ },
    handler: (id, importer) => resolve(dirname(importer), id),
  },
  load: {
    filter: { id: /[?&]raw$/ },
    async handler(id) {
      const path = id.slice(0, id.lastIndexOf('?'));
      const text = id.endsWith('?bundled&raw') ? await bundleForBrowser(path) : readFileSync(path, 'utf8');
      return { code: `export default ${JSON.stringify(text)};`, moduleType: 'js' };
    },
  },
};

/** Writes the declarations of these files and of those that they name. It needs no type check, so it is quick. */
const declarations = (...entries) => ({
  name: 'declarations',
  writeBundle() {
    rmSync('dist/types', { recursive: true, force: true });
    const paths = new Set(entries);
    for (const path of paths) {
      const { code, errors } = isolatedDeclarationSync(path, readFileSync(path, 'utf8'));
      if (errors.length > 0) this.error(`${path} is public, so it must spell out its types: ${errors[0].message}`);
      const target = join('dist/types', relative('src', path)).replace(/ts$/, 'd.ts');
      mkdirSync(dirname(target), { recursive: true });
      writeFileSync(target, code);
      for (const [, name] of code.matchAll(/from ["'](\.[^"']*)\.js["']/g))
        paths.add(join(dirname(path), `${name}.ts`));
    }
  },
});

const bundle = (dir, entries, ...plugins) => ({
  input: [...entries, 'src/mongodb/threads/worker.ts', 'src/jobs/transform/transform-worker.ts'],
  platform: 'node',
  external: [...Object.keys({ ...dependencies, ...peerDependencies }), 'mysql2/promise', 'google-auth-library'],
  plugins: [textImports, ...plugins],
  output: {
    dir,
    cleanDir: true,
    chunkFileNames: '[name].js',
    banner: ({ moduleIds }) => (moduleIds.some((id) => id.includes('zod')) ? zodLicence : ''),
  },
});

const PUBLIC = ['src/index.ts', 'src/transform.ts'];

// Loading the source and zod file by file would add half again to the start-up, which cron pays every time.
// For the same reason the library is apart: sharing chunks with it would split the command's into more.
export default [bundle('dist/cli', ['src/cli/main.ts']), bundle('dist/library', PUBLIC, declarations(...PUBLIC))];

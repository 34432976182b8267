import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { build } from 'rolldown';
import { isolatedDeclarationSync } from 'rolldown/experimental';

async function bundleForBrowser(input) {
  const { output } = await build({ input, platform: 'browser', write: false, output: { format: 'esm' } });
  return output[0].code;
}

/** Imports `FILE?raw` as its text, and `FILE?bundled&raw` as a script. Vitest knows `raw` too, so it can load the importer. */
export const textImports = {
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
export const declarations = (...entries) => ({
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

/** Puts the licence of each bundled package beside the bundle. */
export const licences = {
  name: 'licences',
  generateBundle() {
    const folders = [...this.getModuleIds()].flatMap(
      (id) => /^.*node_modules[\\/](@[^\\/]+[\\/])?[^\\/]+/.exec(id)?.[0] ?? [],
    );
    const texts = [...new Set(folders)].sort().map((folder) => {
      const { name, license } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
      const files = readdirSync(folder).filter((file) => /^(licen[cs]e|notice)/i.test(file));
      return [`== ${name} (${license})`, ...files.map((file) => readFileSync(join(folder, file), 'utf8'))].join('\n\n');
    });
    if (texts.length > 0)
      this.emitFile({ type: 'asset', fileName: 'THIRD-PARTY-LICENCES.txt', source: texts.join('\n') });
  },
};

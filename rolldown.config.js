import { readFileSync } from 'node:fs';

const { dependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
const zodLicence = `/*! Includes zod.\n${readFileSync('node_modules/zod/LICENSE', 'utf8')}*/`;

// Loading the source and zod file by file would add half again to the start-up, which cron pays every time.
export default {
  input: 'src/cli/main.ts',
  platform: 'node',
  external: Object.keys(dependencies),
  output: {
    dir: 'dist/cli',
    cleanDir: true,
    chunkFileNames: '[name].js',
    banner: ({ moduleIds }) => (moduleIds.some((id) => id.includes('zod')) ? zodLicence : ''),
  },
};

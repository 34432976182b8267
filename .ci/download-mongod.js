// Prints the path of a `mongod` of the given release line, downloading it from mongodb.org if need be.
import { downloadMongod } from '../test/support/mongod-binary.js';

const RELEASES = { 4.4: '4.4.29', '5.0': '5.0.32', '6.0': '6.0.27', '7.0': '7.0.14' };

// The downloader reports its progress on stdout, which is kept for the answer.
const print = process.stdout.write.bind(process.stdout);
process.stdout.write = process.stderr.write.bind(process.stderr);
print(`${await downloadMongod(RELEASES[process.argv[2]])}\n`);

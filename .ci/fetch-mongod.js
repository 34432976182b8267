// Prints the path of a `mongod` of the given release line, fetching it if need be.
import { mongodOfLine } from '../test/support/mongod-binary.js';

// The downloader reports its progress on stdout, which is kept for the answer.
const print = process.stdout.write.bind(process.stdout);
process.stdout.write = process.stderr.write.bind(process.stderr);
print(`${await mongodOfLine(process.argv[2])}\n`);

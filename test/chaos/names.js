/** Few names, so that each is used again by collections of other kinds. The plan's filters and renames refer to them. */
const DATABASES = ['shop', 'crm', 'aside'];
export const COLLECTIONS = ['a', 'b', 'c', 'd', 'skip'];

// A view cannot follow its collection into another database, so views stay where no plan does that.
const VIEW_DATABASE = 'crm';

export const namespacesOf = (database) => COLLECTIONS.map((name) => `${database}.${name}`);

/** `names` are databases and namespaces. A time series takes its buckets along. */
export function isAmong(names, namespace) {
  const plain = namespace.replace('.system.buckets.', '.');
  return names.some((name) => plain === name || plain.startsWith(`${name}.`));
}

/** Of a database or a namespace. */
const renamed = (name, renames) => renames[name] ?? name.replace(/^[^.]*/, (database) => renames[database] ?? database);

/** The names that a workload uses on a side that was filled under these renames. */
export function namesUnder(renames) {
  const databases = DATABASES.map((database) => renamed(database, renames));
  const moved = Object.values(renames).filter((name) => name.includes('.'));
  const namespaces = [...databases.flatMap(namespacesOf), ...moved];
  return { databases, namespaces, viewDatabase: renamed(VIEW_DATABASE, renames) };
}

/** What the oracle is to expect after a reverse, given what it expected before. */
export function expectationBack({ only, except = [], renames }) {
  const onNewSide = (names) => names.map((name) => renamed(name, renames));
  // Nothing leads to a name that a rename has vacated, so what the new side puts there is not sent back.
  const vacated = Object.keys(renames).filter((name) => !Object.values(renames).includes(name));
  return {
    only: only && onNewSide(only),
    except: [...onNewSide(except), ...vacated],
    renames: Object.fromEntries(Object.entries(renames).map(([from, to]) => [to, from])),
    ignore: only ? DATABASES.flatMap(namespacesOf).filter((name) => !only.includes(name)) : except,
  };
}

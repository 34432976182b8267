const ACCOUNTS = 20;
const OPENING_BALANCE = 100;

/** Two collections of accounts. Each account also holds one of the desks, which are unique. */
export async function openBank(source) {
  const pad = 'x'.repeat(300);
  for (const name of ['checking', 'savings']) {
    const accounts = Array.from({ length: ACCOUNTS }, (_, _id) => ({ _id, balance: OPENING_BALANCE, desk: _id, pad }));
    await source.collection(`bank.${name}`).insertMany(accounts);
    await source.collection(`bank.${name}`).createIndex({ desk: 1 }, { unique: true });
  }
  await source.db('audit').createCollection('ledger');
  await source.db('audit').createCollection('receipts');
}

/** One transaction moves money, books it and swaps two desks. A receipt follows, outside the transaction. */
export async function transfer(source, step) {
  const [checking, savings] = ['checking', 'savings'].map((name) => source.collection(`bank.${name}`));
  const [from, to, amount] = [step % ACCOUNTS, (step + 1 + (step % 7)) % ACCOUNTS, 1 + (step % 9)];
  await source.client.withSession((session) =>
    session.withTransaction(async () => {
      const set = (_id, desk) => checking.findOneAndUpdate({ _id }, { $set: { desk } }, { session });
      await checking.updateOne({ _id: from }, { $inc: { balance: -amount } }, { session });
      await savings.updateOne({ _id: to }, { $inc: { balance: amount } }, { session });
      await source.collection('audit.ledger').insertOne({ _id: step, amount }, { session });
      const first = await set(from, -1);
      const second = await set(to, first.desk);
      await set(from, second.desk);
    }),
  );
  await source.collection('audit.receipts').insertOne({ _id: step });
}

/** Reads the bank at one snapshot. `problems` names each way in which the source can never have looked like that. */
export async function auditBank(deployment) {
  const read = async (session) => {
    const found = [];
    for (const namespace of ['bank.checking', 'bank.savings', 'audit.ledger', 'audit.receipts']) {
      found.push(await deployment.collection(namespace).find({}, { session }).toArray());
    }
    return found;
  };
  const [checking, savings, ledger, receipts] = await deployment.client.withSession((session) =>
    session.withTransaction(read, { readConcern: { level: 'snapshot' } }),
  );
  const sum = (documents, field) => documents.reduce((total, document) => total + document[field], 0);
  const [opening, moved] = [ACCOUNTS * OPENING_BALANCE, sum(ledger, 'amount')];
  const desks = new Set(checking.map(({ desk }) => desk));
  const rules = {
    'checking does not match the ledger': sum(checking, 'balance') === opening - moved,
    'savings do not match the ledger': sum(savings, 'balance') === opening + moved,
    'a desk swap is half done': desks.size === ACCOUNTS && !desks.has(-1),
    'receipts are out of step with the ledger': [0, 1].includes(ledger.length - receipts.length),
  };
  return { transfers: ledger.length, problems: Object.keys(rules).filter((rule) => !rules[rule]) };
}

// What no local server does: shards that split, trimming, expiry and throttling. The rest goes on to a real table.
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { onTestFinished } from 'vitest';
import { uriOf } from './dynamodb.js';
import { listen } from './dynamodb-servers.js';

const RECORDS_PER_PAGE = 2;
const SHARDS_PER_PAGE = 2;

/** Thrown by a script, it is the answer. */
export const serviceError = (type, status = 400, message = type) => Object.assign(new Error(message), { type, status });

class Fake {
  /** Every `{ action, input }` so far. */
  requests = [];
  /** By action: `(input, next) => output`, where `next(input)` gives the usual answer. */
  script = {};
  /** How far its clock is ahead. */
  aheadMS = 0;
  createdAt = Date.now();
  arn = 'arn:aws:dynamodb:us-east-1:000000000000:table/items/stream/first';
  view = 'NEW_IMAGE';
  status = 'ENABLED';
  shards = [];
  #sequence = 10n ** 21n - 3n;
  #epoch = 0;

  constructor(upstream) {
    this.upstream = upstream;
  }

  count(action) {
    return this.requests.filter((request) => request.action === action).length;
  }

  /** A shard, which is open until `close` or `split`. */
  shard(parent, { isListed = true } = {}) {
    const entries = [];
    const id = `shardId-${String(this.shards.length).padStart(20, '0')}-${this.#sequence.toString(16).slice(-8)}`;
    const add = (eventName, content, ageMS = 0) => {
      const ApproximateCreationDateTime = Math.floor((Date.now() + this.aheadMS - ageMS) / 1000);
      const SequenceNumber = String(this.#sequence++);
      entries.push({ eventName, dynamodb: { ...content, SequenceNumber, ApproximateCreationDateTime } });
    };
    const shard = {
      id,
      parent: parent?.id,
      entries,
      isListed,
      trimmed: 0,
      put: (item, ageMS) => add('MODIFY', { Keys: { id: item.id }, NewImage: item }, ageMS),
      remove: (Keys) => add('REMOVE', { Keys }),
      /** A stretch that takes so many empty pages to cross. */
      gap: (pages) => entries.push(...Array(pages).fill(null)),
      trim: () => Object.assign(shard, { trimmed: entries.length }),
      close: () => Object.assign(shard, { end: String(this.#sequence++) }),
      split: () => [this.shard(shard.close()), this.shard(shard)],
    };
    this.shards.push(shard);
    return shard;
  }

  expireIterators() {
    this.#epoch++;
  }

  async answer(action, input, headers) {
    this.requests.push({ action, input });
    const next = (given) => this[action]?.(given, headers) ?? this.#forward(given, headers);
    return this.script[action] ? this.script[action](input, next) : next(input);
  }

  async #forward(input, { 'content-length': _, ...headers }) {
    const response = await fetch(this.upstream, { method: 'POST', headers, body: JSON.stringify(input) });
    const output = await response.json();
    if (!response.ok) throw serviceError(output.__type.split('#').at(-1), response.status, output.message);
    return output;
  }

  async DescribeTable(input, headers) {
    const { Table } = await this.#forward(input, headers);
    const StreamSpecification = { StreamEnabled: true, StreamViewType: this.view };
    return { Table: { ...Table, LatestStreamArn: this.arn, StreamSpecification } };
  }

  DescribeStream({ StreamArn, ExclusiveStartShardId = '' }) {
    if (StreamArn !== this.arn) throw serviceError('ResourceNotFoundException');
    const rest = this.shards.filter(({ id, isListed }) => isListed && id > ExclusiveStartShardId);
    return {
      StreamDescription: {
        StreamStatus: this.status,
        CreationRequestDateTime: this.createdAt / 1000,
        LastEvaluatedShardId: rest.length > SHARDS_PER_PAGE ? rest[SHARDS_PER_PAGE - 1].id : undefined,
        Shards: rest.slice(0, SHARDS_PER_PAGE).map(({ id, parent, end }) => ({
          ShardId: id,
          ParentShardId: parent,
          SequenceNumberRange: { EndingSequenceNumber: end },
        })),
      },
    };
  }

  #shardOf(id) {
    const shard = this.shards.find((one) => one.id === id && one.isListed);
    if (!shard) throw serviceError('ResourceNotFoundException');
    return shard;
  }

  GetShardIterator({ ShardId, ShardIteratorType, SequenceNumber }) {
    const { entries, trimmed } = this.#shardOf(ShardId);
    const found = entries.findIndex((entry) => entry?.dynamodb.SequenceNumber === SequenceNumber);
    if (SequenceNumber && found < trimmed) throw serviceError('TrimmedDataAccessException');
    const place = { TRIM_HORIZON: trimmed, AFTER_SEQUENCE_NUMBER: found + 1 }[ShardIteratorType];
    return { ShardIterator: JSON.stringify([ShardId, place, this.#epoch]) };
  }

  GetRecords({ ShardIterator }) {
    const [id, place, epoch] = JSON.parse(ShardIterator);
    if (epoch !== this.#epoch) throw serviceError('ExpiredIteratorException');
    const { entries, trimmed, end } = this.#shardOf(id);
    if (place < trimmed) throw serviceError('TrimmedDataAccessException');
    const page = entries.slice(place, place + (entries[place] ? RECORDS_PER_PAGE : 1));
    const next = place + page.length;
    return {
      Records: page.filter(Boolean),
      NextShardIterator: end && next === entries.length ? undefined : JSON.stringify([id, next, epoch]),
    };
  }
}

/** Stands in front of a server's table for the rest of the test. Its stream has only what the test puts into it. */
export async function fakeBefore(server, table) {
  const fake = new Fake(server.endpoint);
  const http = createServer(async (request, response) => {
    const reply = (status, body) => {
      const date = new Date(Date.now() + fake.aheadMS).toUTCString();
      response.writeHead(status, { 'content-type': 'application/x-amz-json-1.0', date }).end(JSON.stringify(body));
    };
    try {
      const action = request.headers['x-amz-target'].split('.')[1];
      reply(200, await fake.answer(action, await json(request), request.headers));
    } catch ({ type = 'InternalServerError', status = 500, message }) {
      reply(status, { __type: `com.amazonaws.dynamodb.v20120810#${type}`, message });
    }
  });
  const { endpoint, stop } = await listen(http);
  onTestFinished(stop);
  return Object.assign(fake, { place: { connection: uriOf(endpoint), table: table.name } });
}

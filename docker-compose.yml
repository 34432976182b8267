# Two one-member replica sets, and mirror following one into the other.
#
#   docker compose up --build
#   docker compose exec source mongosh shop --eval 'db.orders.insertOne({ total: 5 })'
#   docker compose exec destination mongosh shop --eval 'db.orders.find()'
#
# With Redis and three workers that share the copy (docs/scaling.md):
#
#   MIRROR_QUEUE=redis://redis docker compose --profile queue up --build
#
# The servers have no login, so their ports are not published.

x-replica-set: &replica-set
  image: mongo:7.0
  healthcheck:
    # Initiates the set on the first try, and passes once it has a primary.
    test:
      - CMD
      - mongosh
      - --quiet
      - --eval
      - |
        const name = process.env.SET_NAME;
        if (!db.hello().setName) rs.initiate({ _id: name, members: [{ _id: 0, host: name + ':27017' }] });
        quit(db.hello().isWritablePrimary ? 0 : 1);
    interval: 5s
    timeout: 10s
    retries: 20

x-sides: &sides
  MIRROR_SOURCE: mongodb://source:27017/?replicaSet=source
  MIRROR_DEST: mongodb://destination:27017/?replicaSet=destination

x-after-servers: &after-servers
  source:
    condition: service_healthy
  destination:
    condition: service_healthy
  redis:
    condition: service_healthy
    # Only where its profile is on.
    required: false

services:
  source:
    <<: *replica-set
    command: [--replSet, source, --bind_ip_all]
    environment:
      SET_NAME: source
    volumes:
      - source:/data/db

  destination:
    <<: *replica-set
    command: [--replSet, destination, --bind_ip_all]
    environment:
      SET_NAME: destination
    volumes:
      - destination:/data/db

  mirror:
    build: .
    init: true
    environment:
      <<: *sides
      MIRROR_QUEUE: ${MIRROR_QUEUE:-}
    volumes:
      - bookmark:/data
    # A clean stop saves the bookmark and finishes the indexes.
    stop_grace_period: 1m
    depends_on: *after-servers

  redis:
    profiles: [queue]
    image: redis:7
    # The bookmark has all that a restart needs.
    command: [redis-server, --save, ""]
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 2s

  worker:
    profiles: [queue]
    build: .
    init: true
    command: [worker, --queue, "redis://redis"]
    environment: *sides
    deploy:
      replicas: 3
    depends_on: *after-servers

volumes:
  source:
  destination:
  bookmark:

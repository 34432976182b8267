# yaml-language-server: $schema=../../schema/job.schema.json
#
# Brings users of any version to version 3, in a new collection. targetVersion: 2 would take them back.
#   DB_URI=… mirror preview schema-migration.yaml
#   DB_URI=… mirror run schema-migration.yaml
connections:
  db: ${DB_URI}
source: { connection: db, database: shop, collection: users }
destination: { connection: db, database: shop, collection: users_v3 }
transformation: ./schema-migration.mjs
targetVersion: 3

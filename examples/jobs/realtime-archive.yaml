# yaml-language-server: $schema=../../schema/job.schema.json
#
# Copies, then follows inserts and updates. Deletes are left out, so the archive keeps each document's last state.
#   PROD_URI=… ARCHIVE_URI=… mirror run realtime-archive.yaml --port 27182
connections:
  prod: ${PROD_URI}
  archive: ${ARCHIVE_URI}
mode: realtime
source:
  connection: prod
  database: shop
  collection: orders
  changeStream:
    pipeline:
      - $match: { operationType: { $in: [insert, update, replace] } }
destination: { connection: archive, database: archive, collection: orders }

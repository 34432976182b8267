# yaml-language-server: $schema=../../schema/job.schema.json
#
# At a quarter past each hour, sends the paid orders that have changed to analytics.
#   PROD_URI=… ANALYTICS_URI=… mirror run hourly-feed.yaml          stays up, and keeps the schedule itself
#   PROD_URI=… ANALYTICS_URI=… mirror run hourly-feed.yaml --once   one tick, for an outside cron
name: orders-to-analytics
connections:
  prod: ${PROD_URI}
  analytics: ${ANALYTICS_URI}
mode: scheduled
schedule: { frequency: hourly, minute: 15, timezone: UTC }
source:
  connection: prod
  database: shop
  collection: orders
  filter: { status: paid }
destination: { connection: analytics, database: analytics, collection: orders }
incrementalSync: true
incrementalField: updatedAt
overlap: 2m
transformation: ./hourly-feed.mjs
params: { currency: EUR }
errorHandling:
  onDocumentError: skip_and_log
  maxErrorsBeforeAbort: 100

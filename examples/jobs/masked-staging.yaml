# yaml-language-server: $schema=../../schema/job.schema.json
#
# Production to staging, without personal data. --drop clears staging first, so that deleted customers go too.
#   PROD_URI=… STAGING_URI=… MIRROR_MASK_KEY=… mirror run masked-staging.yaml --drop
connections:
  prod: ${PROD_URI}
  staging: ${STAGING_URI}
stages:
  - name: customers
    source: { connection: prod, database: shop, collection: customers }
    destination: { connection: staging, database: shop, collection: customers }
    fields:
      mask: [email, name, addresses.street]
      drop: [passwordHash, cards]
      set: { newsletter: false }
  - name: orders
    source:
      connection: prod
      database: shop
      collection: orders
      filter: { createdAt: { $gte: "{{now-90d}}" } }
    destination: { connection: staging, database: shop, collection: orders }
    fields:
      # The same key gives the same hash, so orders still find their customers.
      mask: [customerEmail]

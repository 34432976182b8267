source: { connection: "${SOURCE}", database: "${DATABASE}", collection: "${COLLECTION}" }
destination: { connection: "${DEST}", table: orders }

source: { connection: "${SOURCE}", database: "${DATABASE}", collection: "${COLLECTION}" }
destination: { connection: "${DEST}", database: "${DATABASE}", collection: "${COLLECTION}" }
transformation: ./transform.js

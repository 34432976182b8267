name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    # Debian 11 runs every server from 4.4 to 7.0: the older ones link OpenSSL 1.1.
    container:
      image: node:20-bullseye
      options: --init
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/cache@v4
        with:
          path: ~/.cache/mirror-tests
          key: mongod-${{ hashFiles('.ci/download-mongod.js', 'test/support/mongod-binary.js') }}
      # The checkout belongs to the runner's user, and the last check clones it as the container's.
      - run: git config --global --add safe.directory '*'
      - run: bash .ci/run

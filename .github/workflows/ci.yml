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
    # Ubuntu 20.04 has builds of every server from 4.4 to 8.0. They link OpenSSL 1.1, which Debian 11 has too.
    env:
      MONGOMS_DISTRO: ubuntu-20.04
    container:
      image: node:20-bullseye
      options: --init
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/cache@v4
        with:
          path: ~/.cache/mirror-tests
          key: mongod-${{ hashFiles('test/support/mongod-binary.js') }}
      # The local server for DynamoDB's streams needs a newer Python than Debian 11 has.
      - uses: astral-sh/setup-uv@v6
      - run: uv python install 3.12 && dirname "$(uv python find --managed-python 3.12)" >> "$GITHUB_PATH"
      # The checkout belongs to the runner's user, and the last check clones it as the container's.
      - run: git config --global --add safe.directory '*'
      - run: bash .ci/run

# Tests every change, and publishes a tag such as v0.1.0. CONTRIBUTING.md lists the variables that it needs.
name: CI

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:

permissions: {}

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

defaults:
  run:
    shell: bash

jobs:
  # A tag runs the slow suites too, on every supported version of Kubernetes.
  test:
    name: make ${{ matrix.target }} on ${{ matrix.kubernetes }}
    strategy:
      fail-fast: false
      matrix:
        target: ["${{ github.ref_type == 'tag' && 'test-full' || 'test' }}", test-upgrade]
        kubernetes: ${{ fromJSON(github.ref_type == 'tag' && '["1.33", "1.34", "1.37"]' || '["1.34"]') }}
    runs-on: ${{ vars.TEST_RUNNER || 'ubuntu-24.04' }}
    timeout-minutes: ${{ github.ref_type == 'tag' && 150 || 90 }}
    permissions:
      contents: read
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
          fetch-depth: 0 # The upgrade test builds the released commit.
      # A tag cannot read another tag's cache, so it starts from that of the main branch.
      - uses: actions/cache@v5
        with:
          path: |
            ~/.cache/cloister
            ~/.cargo/registry
          key: >-
            ${{ runner.arch }}-${{ matrix.target == 'test-upgrade' && 'upgrade' || 'suite' }}-${{ matrix.kubernetes }}-${{
            hashFiles('Cargo.lock', 'tests/cluster/setup/*', 'tests/cluster/tools/**', 'tests/images/**',
            'tests/released/commit', 'tests/**/requirements.txt', 'tests/**/package-lock.json') }}
          restore-keys: ${{ runner.arch }}-${{ matrix.target == 'test-upgrade' && 'upgrade' || 'suite' }}-
      # Root works in this user's home and hands the files back, since the cache is saved without sudo.
      - name: Test
        env:
          TARGET: ${{ matrix.target }}
          KUBERNETES: ${{ matrix.kubernetes }}
        run: sudo env "HOME=$HOME" "PATH=$PATH:/usr/sbin:/sbin" "KUBERNETES=$KUBERNETES" make "$TARGET"
      - name: Hand the cache back
        run: sudo chown --recursive --no-dereference "$(id -u)" ~/.cache/cloister ~/.cargo

  advisories:
    runs-on: ubuntu-24.04
    timeout-minutes: 15
    permissions:
      contents: read
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - run: make linters && tests/lint advisories

  # Builds the files of a release and tests those very files, so that no job that can write runs our code.
  # It takes no cache, so that nothing but the tagged source goes into them.
  shipping:
    runs-on: ${{ vars.TEST_RUNNER || 'ubuntu-24.04' }}
    timeout-minutes: 180
    permissions:
      contents: read
    env:
      REGISTRY: ${{ vars.REGISTRY }}
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
          fetch-depth: 0 # Cargo cannot clone a shallow repository.
      - name: Check that the tag can be published
        if: github.ref_type == 'tag'
        run: |
          [[ $REGISTRY ]] || { echo "::error::Set the repository variable REGISTRY."; exit 1; }
          grep -qxF "version: ${GITHUB_REF_NAME#v}" charts/cloister/Chart.yaml ||
            { echo "::error::The tag is not the chart's version."; exit 1; }
      - run: sudo --set-home make test-shipping "REGISTRY=$REGISTRY" "RELEASE=$PWD/dist"
      - uses: actions/upload-artifact@v6
        if: github.ref_type == 'tag'
        with:
          name: release
          path: dist
          if-no-files-found: error

  push:
    if: github.ref_type == 'tag'
    needs: [test, advisories, shipping]
    runs-on: ubuntu-24.04
    timeout-minutes: 15
    permissions:
      packages: write
    env:
      REGISTRY: ${{ vars.REGISTRY }}
    steps:
      - uses: actions/download-artifact@v7
        with:
          name: release
      - name: Log in
        env:
          USERNAME: ${{ vars.REGISTRY_USERNAME || github.actor }}
          PASSWORD: ${{ vars.REGISTRY_USERNAME == '' && github.token || secrets.REGISTRY_PASSWORD }}
        run: |
          printenv PASSWORD | skopeo login --username "$USERNAME" --password-stdin "${REGISTRY%%/*}"
          printenv PASSWORD | helm registry login --username "$USERNAME" --password-stdin "${REGISTRY%%/*}"
      - name: Push the image and the chart
        run: |
          version=${GITHUB_REF_NAME#v}
          skopeo copy "oci-archive:cloister-image-$version-linux-amd64.tar" "docker://$REGISTRY/cloister:$version"
          helm push "cloister-$version.tgz" "oci://$REGISTRY/charts"

  release:
    needs: push
    runs-on: ubuntu-24.04
    timeout-minutes: 15
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v7
        with:
          name: release
      - run: gh release create "$GITHUB_REF_NAME" --repo "$GITHUB_REPOSITORY" --verify-tag --generate-notes ./*
        env:
          GH_TOKEN: ${{ github.token }}

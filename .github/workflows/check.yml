name: R CMD check

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    name: ${{ matrix.os }}, R ${{ matrix.r }}, Rust ${{ matrix.rust }}
    runs-on: ${{ matrix.os }}
    strategy:
      fail-fast: false
      matrix:
        include:
          - {os: ubuntu-latest, r: release, rust: stable}
          - {os: ubuntu-latest, r: "4.2", rust: "1.84", snapshot: "2023-04-20"}
          - {os: macos-latest, r: release, rust: stable}
          - {os: windows-latest, r: release, rust: stable, target: x86_64-pc-windows-gnu}
    env:
      GITHUB_PAT: ${{ secrets.GITHUB_TOKEN }}
      # Snapshots and the slow tests belong to .ci/run, on Debian's R.
      NOT_CRAN: "false"
    steps:
      - uses: actions/checkout@v4
      - uses: dtolnay/rust-toolchain@master
        with:
          toolchain: ${{ matrix.rust }}
          targets: ${{ matrix.target }}
      - uses: r-lib/actions/setup-pandoc@v2
      - uses: r-lib/actions/setup-r@v2
        with:
          r-version: ${{ matrix.r }}
          use-public-rspm: true
      # Today's MASS, Matrix and many other suggested packages need a later R.
      - name: Use CRAN as it was on the last day of this R
        if: matrix.snapshot
        env:
          SNAPSHOT: ${{ matrix.snapshot }}
        run: echo "options(repos = c(CRAN = '${RSPM%/latest}/$SNAPSHOT'))" >> ~/.Rprofile
      - uses: r-lib/actions/setup-r-dependencies@v2
        with:
          extra-packages: any::rcmdcheck
          needs: check
      - uses: r-lib/actions/check-r-package@v2

  tarball:
    name: The tarball with its crates, offline
    runs-on: ubuntu-latest
    env:
      GITHUB_PAT: ${{ secrets.GITHUB_TOKEN }}
    steps:
      - uses: actions/checkout@v4
      - uses: dtolnay/rust-toolchain@master
        with:
          toolchain: "1.84"
      - uses: r-lib/actions/setup-pandoc@v2
      - uses: r-lib/actions/setup-r@v2
        with:
          use-public-rspm: true
      - uses: r-lib/actions/setup-r-dependencies@v2
        with:
          extra-packages: any::jsonlite
          needs: check
      - run: sudo apt-get update && sudo apt-get install -y devscripts qpdf
      - run: sh tools/dev/dist.sh
      - run: sh tools/dev/check.sh
      - uses: actions/upload-artifact@v4
        with:
          name: tarball
          path: out/dist/regdiag_*.tar.gz

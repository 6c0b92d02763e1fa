#!/bin/sh
# Runs the Rust tests, and the R tests' calls to Rust, under valgrind.
set -eu

options="--error-exitcode=1 --quiet"
runner="target.'cfg(all())'.runner='valgrind $options'"
cargo test --manifest-path src/rust/Cargo.toml --release --locked --package regdiag-core \
    --config "$runner"
calls=$(mktemp -d)
trap 'rm -rf "$calls"' EXIT
REGDIAG_CALLS=$calls Rscript tools/dev/calls.R record
REGDIAG_CALLS=$calls OPENBLAS_NUM_THREADS=1 R --debugger="valgrind $options" --no-echo \
    --file=tools/dev/calls.R

#!/bin/sh
# Runs each export, on linear and generalized fits, and the Rust tests, under valgrind.
set -eu

options="--error-exitcode=1 --quiet"
runner="target.'cfg(all())'.runner='valgrind $options'"
cargo test --manifest-path src/rust/Cargo.toml --release --locked --package regdiag-core \
    --config "$runner"
# Not the files that start other processes or are long simulations: they reach no other Rust.
files=${FILES:-'^(collinearity|diagnose|errors-[prsv]|form|influence|plot$|published|remedies)'}
OPENBLAS_NUM_THREADS=1 R --debugger="valgrind $options" --no-echo --file=tools/dev/test.R \
    --args "$files"

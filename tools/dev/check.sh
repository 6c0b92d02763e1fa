#!/bin/sh
# Checks the tarball in out/dist as CRAN would: offline, with no cache. A warning is a failure.
set -eu

rm -rf out/check
mkdir -p out/check/cargo-home out/check/empty/src/contrib
cd out/check
# An empty repository keeps the check off the network.
: >empty/src/contrib/PACKAGES
echo "options(repos = c(CRAN = 'file://$(pwd)/empty', BioCsoft = 'file://$(pwd)/empty'))" >profile.R
unset CARGO_TARGET_DIR NOT_CRAN
export CARGO_HOME="$PWD/cargo-home" R_PROFILE_USER="$PWD/profile.R"
export _R_CHECK_CRAN_INCOMING_REMOTE_=false _R_CHECK_SYSTEM_CLOCK_=false
manual=""
command -v pdflatex >/dev/null 2>&1 || manual=--no-manual
R CMD check --as-cran $manual ../dist/regdiag_*.tar.gz
grep -Eq '^Status: (OK|[0-9]+ NOTEs?)$' regdiag.Rcheck/00check.log
[ -z "$(ls -A cargo-home)" ] || {
    echo "The install wrote to cargo's home." >&2
    exit 1
}

#!/bin/sh
# Builds the source tarball in out/check and checks it. A warning is a failure.
set -eu

package=$(pwd)
rm -rf out/check
mkdir -p out/check
cd out/check
R CMD build "$package"
R CMD check --no-manual regdiag_*.tar.gz
grep -Eq '^Status: (OK|[0-9]+ NOTEs?)$' regdiag.Rcheck/00check.log

#!/bin/sh
# Builds the source tarball in out/check and checks it. A warning is a failure.
set -eu

package=$(pwd)
rm -rf out/check
mkdir -p out/check
cd out/check
R CMD build "$package"
# An empty repository keeps the check off the network.
mkdir -p empty/src/contrib
: >empty/src/contrib/PACKAGES
echo "options(repos = c(CRAN = 'file://$(pwd)/empty', BioCsoft = 'file://$(pwd)/empty'))" >profile.R
R_PROFILE_USER="$(pwd)/profile.R" R CMD check --no-manual regdiag_*.tar.gz
grep -Eq '^Status: (OK|[0-9]+ NOTEs?)$' regdiag.Rcheck/00check.log

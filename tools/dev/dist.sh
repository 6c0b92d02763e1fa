#!/bin/sh
# Builds the source tarball in out/dist, with the crates inside it.
set -eu

package=$(pwd)
rm -rf out/dist
mkdir -p out/dist
# The crates go in afterwards, so that the build for the vignettes can use cargo's cache.
(cd out/dist && R CMD build "$package" && tar -xzf regdiag_*.tar.gz)
Rscript tools/dev/vendor.R out/dist/regdiag/src/rust
cd out/dist
tarball=$(ls regdiag_*.tar.gz)
COPYFILE_DISABLE=1 tar --format=ustar -czf "$tarball" regdiag
rm -rf regdiag

bytes=$(wc -c <"$tarball")
echo "out/dist/$tarball has $bytes bytes."
[ "$bytes" -le 10000000 ] || {
    echo "CRAN takes at most 10 MB. Prune more in tools/dev/vendor.R." >&2
    exit 1
}

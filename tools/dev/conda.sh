#!/bin/sh
# Installs the package on conda-forge's R 4.5 or 4.6, and tests it there. `make test-4.5` calls this.
# A second argument names a script to run in place of the tests.
set -eu

version=$1
command -v micromamba >/dev/null 2>&1 || {
    echo "Testing on R $version needs micromamba, which is not on the PATH. Install it first." >&2
    exit 1
}
case $version in
4.5)
    packages="$(sh tools/dev/setup.sh --list-test) fixest ivreg marginaleffects
parsnip workflows recipes caret data.table nycflights13"
    tests="tools/dev/test.R"
    ;;
4.6)
    # Few packages are built for it yet.
    packages=""
    tests="tests/current/stats.R"
    ;;
*)
    echo "conda.sh: unknown version $version; use 4.5 or 4.6" >&2
    exit 2
    ;;
esac

wanted="r-base=$version"
for package in $packages; do
    wanted="$wanted r-$(printf %s "$package" | tr '[:upper:]' '[:lower:]')"
done
prefix="$(dirname "$CARGO_TARGET_DIR")/r-$version"
if [ "$(cat "$prefix/wanted" 2>/dev/null)" != "$wanted" ]; then
    [ -d "$prefix/conda-meta" ] && action=install || action=create
    # shellcheck disable=SC2086
    micromamba $action --yes --quiet --prefix "$prefix" --override-channels -c conda-forge $wanted
    echo "$wanted" >"$prefix/wanted"
fi

# extendr is compiled for one version of R. The other crates are copied, and not compiled again.
cache="$CARGO_TARGET_DIR-r-$version"
[ -d "$cache" ] || [ ! -d "$CARGO_TARGET_DIR" ] || cp -pR "$CARGO_TARGET_DIR" "$cache"
export CARGO_TARGET_DIR="$cache" R_LIBS="$PWD/out/library-$version" R_LIBS_USER=none
export CURRENT_PEERS=true
mkdir -p "$R_LIBS"
micromamba run --prefix "$prefix" R CMD INSTALL --preclean --clean --library="$R_LIBS" .
micromamba run --prefix "$prefix" Rscript "${2:-$tests}"

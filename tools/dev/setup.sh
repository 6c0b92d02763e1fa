#!/bin/sh
# Installs what the given groups need and this machine lacks: through apt where there is
# one, and otherwise by listing it. Groups: build, test, develop, bench, valgrind.
# With --list-test it only names the R packages that tests/testthat needs.
set -eu

test_packages="testthat withr MASS carData car mgcv lme4 survey survival haven tibble dplyr ggplot2
sandwich lmtest lpSolve effects robustbase quantreg boot leaps nlme future progressr DBI RSQLite
vdiffr estimatr plm strucchange modeldata broom generics xml2 knitr AER lmerTest glmmTMB
nnet ordinal pscl mice VGAM"
if [ "${1:-}" = --list-test ]; then
    echo "$test_packages"
    exit
fi

debian=""
missing=""

lack() {
    missing="$missing  $1
"
    debian="$debian $2"
}

need_command() {
    command -v "$1" >/dev/null 2>&1 || lack "$1" "$2"
}

need_r_packages() {
    absent="$*"
    if command -v Rscript >/dev/null 2>&1; then
        absent=$(Rscript -e 'for (p in commandArgs(TRUE)) if (!nzchar(system.file(package = p))) cat(p, "")' "$@")
    fi
    for package in $absent; do
        lack "the R package $package" "r-cran-$(printf %s "$package" | tr '[:upper:]' '[:lower:]')"
    done
}

# Debian 12 keeps its recent Rust in packages that end in -web.
rust_package() {
    if apt-cache show "$1-web" >/dev/null 2>&1; then echo "$1-web"; else echo "$1"; fi
}

need_rust() {
    oldest=$(sed -n 's/.*rustc >= 1\.\([0-9]*\).*/\1/p' DESCRIPTION)
    found=$(cargo --version 2>/dev/null | sed -n 's/^cargo 1\.\([0-9]*\).*/\1/p')
    [ "${found:-0}" -ge "$oldest" ] ||
        lack "cargo and rustc 1.$oldest or later (https://rustup.rs)" "rust:cargo rust:rustc"
}

need_rust_component() {
    cargo "$1" --version >/dev/null 2>&1 ||
        lack "cargo $1 (rustup component add $2)" "rust:$3"
}

for group in "$@"; do
    case $group in
    build)
        need_command Rscript r-base-dev
        need_command cc r-base-dev
        need_rust
        ;;
    test)
        # shellcheck disable=SC2086
        need_r_packages $test_packages spdep clubSandwich
        ;;
    develop)
        need_r_packages roxygen2 lintr knitr rmarkdown jsonlite
        need_command xz xz-utils
        need_command pandoc pandoc
        need_command qpdf qpdf
        need_command checkbashisms devscripts
        need_rust_component fmt rustfmt rustfmt
        need_rust_component clippy clippy clippy
        ;;
    valgrind) need_command valgrind valgrind ;;
    bench)
        need_r_packages car sandwich MASS robustbase quantreg future mgcv lme4
        # The peers get the fastest BLAS that a user would have.
        if command -v dpkg >/dev/null 2>&1 && ! dpkg -s libopenblas0-pthread >/dev/null 2>&1; then
            lack OpenBLAS libopenblas0-pthread
        fi
        ;;
    *)
        echo "setup.sh: unknown group $group; use build, test, develop, bench or valgrind" >&2
        exit 2
        ;;
    esac
done

[ -n "$missing" ] || exit 0
printf 'regdiag needs:\n%s' "$missing"
if ! command -v apt-get >/dev/null 2>&1; then
    echo "Install these (R packages with install.packages()), then run make again." >&2
    exit 1
fi

sudo=""
[ "$(id -u)" -eq 0 ] || sudo=sudo
echo "Installing these with ${sudo:+sudo }apt-get."
$sudo apt-get update -qq
packages=""
for package in $debian; do
    case $package in
    rust:clippy)
        package=rust-clippy
        ! apt-cache show rust-web-clippy >/dev/null 2>&1 || package=rust-web-clippy
        ;;
    rust:*) package=$(rust_package "${package#rust:}") ;;
    esac
    packages="$packages $package"
done
# Plots need a font, which R's own package only recommends.
# shellcheck disable=SC2086
$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
    $packages fonts-dejavu-core

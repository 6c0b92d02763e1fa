#!/bin/sh
# Regenerates the wrappers, NAMESPACE, the help pages, the credits and the table of classes; fails
# if any was stale.
set -eu

generated="R/extendr-wrappers.R NAMESPACE DESCRIPTION man inst/AUTHORS vignettes/models.Rmd"
before=$(mktemp -d)
trap 'rm -rf "$before"' EXIT
mkdir "$before/R" "$before/inst" "$before/vignettes"
for path in $generated; do
    cp -R "$path" "$before/$path"
done

make document
for path in $generated; do
    diff -ru "$before/$path" "$path" || {
        echo "$path was out of date. Run make document, and commit the result." >&2
        exit 1
    }
done

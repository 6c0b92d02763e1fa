# Everything built goes under out/, except cargo's cache: that lives outside the package,
# one for each checkout, so that R's copies of the source share it.
CARGO_TARGET_DIR ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/regdiag/$(firstword \
	$(shell printf %s "$(CURDIR)" | cksum))
export CARGO_TARGET_DIR
export PATH := $(PATH):$(HOME)/.cargo/bin
export R_LIBS := $(CURDIR)/out/library$(if $(R_LIBS),:$(R_LIBS))

MANIFEST = --manifest-path src/rust/Cargo.toml
SETUP = sh tools/dev/setup.sh

.PHONY: demo test test-4.5 test-4.6 install document lint check-generated dist check fuzz valgrind bench clean

demo: install
	Rscript tools/dev/demo.R out/demo

test: install
	$(SETUP) test
	cargo test $(MANIFEST) --release --locked --package regdiag-core
	Rscript tools/dev/test.R

test-4.5 test-4.6:
	$(SETUP) build
	sh tools/dev/conda.sh $(@:test-%=%)

install:
	$(SETUP) build
	mkdir -p out/library
	R CMD INSTALL --clean --library=out/library .

document: install
	$(SETUP) develop test
	Rscript tools/dev/wrappers.R out/library/regdiag/libs/regdiag.so
	R CMD INSTALL --clean --library=out/library .
	Rscript tools/dev/models.R
	Rscript tools/dev/authors.R
	Rscript -e 'roxygen2::roxygenise(load_code = "source")'

lint: install
	$(SETUP) develop
	cargo fmt $(MANIFEST) --all --check
	cargo clippy $(MANIFEST) --release --locked --workspace --all-targets -- -D warnings
	Rscript tools/dev/lint.R

check-generated:
	sh tools/dev/check-generated.sh

dist:
	$(SETUP) build test develop
	sh tools/dev/dist.sh

check: dist
	sh tools/dev/check.sh

fuzz: install
	$(SETUP) test
	cargo test $(MANIFEST) --release --locked --package regdiag-core -- --ignored
	GRID=whole REGDIAG_SEEDS=$(or $(SEEDS),1:1000) Rscript tools/dev/test.R 'hard-use|random-models|grid-classes'

valgrind: install
	$(SETUP) test valgrind
	sh tools/dev/valgrind.sh

bench: install
	$(SETUP) bench
	Rscript bench/run.R $(SCENARIOS)

clean:
	rm -rf out

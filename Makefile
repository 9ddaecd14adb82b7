PORT ?= 6379
SERVERS ?= redis-6.2 redis-7.0 redis-8.2 redis-8.10 stack-7.4 valkey-9.1
BENCH_SERVERS ?= redis-8.2
SOAK_SECONDS ?= 300
FUZZ_SCALE ?= 50
FUZZ_SECONDS ?= 60
FUZZ_SEED ?= $(shell date +%s)

# Debian's service lets Redis load code only from the system's library folders.
IS_MACOS := $(filter Darwin,$(shell uname -s))
PREFIX ?= $(if $(IS_MACOS),/usr/local,/usr)
MODULE_DIR := $(DESTDIR)$(PREFIX)/lib/redis/modules
BIN_DIR := $(DESTDIR)$(PREFIX)/bin
SHARE_DIR := $(DESTDIR)$(PREFIX)/share
MAN_DIR := $(SHARE_DIR)/man/man1
# Debian's zsh looks for a package's completions in a folder of its own.
ZSH_FOLDER := $(if $(and $(wildcard /etc/debian_version),$(filter /usr,$(PREFIX))),vendor-completions,site-functions)
BASH_COMPLETIONS := $(SHARE_DIR)/bash-completion/completions/redis-slot
FISH_COMPLETIONS := $(SHARE_DIR)/fish/vendor_completions.d/redis-slot.fish
ZSH_COMPLETIONS := $(SHARE_DIR)/zsh/$(ZSH_FOLDER)/_redis-slot

TARGET_DIR := $(or $(CARGO_TARGET_DIR),$(CURDIR)/target)
RELEASE_DIR := $(TARGET_DIR)/release
LIBRARY_NAME := libredis_slot.$(if $(IS_MACOS),dylib,so)
LIBRARY := $(TARGET_DIR)/module/$(LIBRARY_NAME)
PROGRAM := $(RELEASE_DIR)/redis-slot

# Tests spend most of their time waiting for servers, so run more of them than there are cores.
export RUST_TEST_THREADS ?= 6

# $(call on_servers,NAMES,COMMAND) runs the command once with each pinned server.
on_servers = @set -e; for name in $(1); do \
	server=$$(scripts/fetch-server $$name); echo "== $$name"; REDIS_SERVER="$$server" $(2); done

# $(call completions,SHELL,FILE) writes that shell's completions to the file.
completions = umask 022 && mkdir -p "$$(dirname "$(2)")" && "$(PROGRAM)" completions $(1) > "$(2)"

.PHONY: help module build assess demo run install uninstall package test test-solver test-all test-libraries test-package soak fuzz fuzz-captures bench lint clean

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-14s %s\n", $$1, $$2 }' Makefile

# Cargo optimises a library as a whole (LTO) only if it is no rlib too, as this one usually is.
module: ## Build only the module, as target/release/libredis_slot.so
	@scripts/setup build
	cargo rustc --locked --profile module -p redis-slot --lib --crate-type cdylib
	@mkdir -p "$(RELEASE_DIR)" && rm -f "$(RELEASE_DIR)/$(LIBRARY_NAME)" && cp "$(LIBRARY)" "$(RELEASE_DIR)"

build: module ## Build the module and the programs under target/release
	cargo build --locked --release -p redis-slot-cli

# A shell leaves the ~ in RDB=~/dump.rdb alone, unless it is bash.
assess: build ## Judge captures and a data file (CAPTURE=, RDB=, OPTIONS=)
	@test -n "$(CAPTURE)$(RDB)" || { echo "Name the input: make assess CAPTURE=monitor.log RDB=dump.rdb" >&2; exit 2; }
	@scripts/setup server
	@"$(PROGRAM)" check $(OPTIONS) $(if $(RDB),--rdb "$(patsubst ~/%,$(HOME)/%,$(RDB))") -- $(CAPTURE)

demo: ## Take a small shop to a cluster, on throwaway servers
	@scripts/setup build server
	cargo build --locked --profile quick
	@scripts/demo "$(TARGET_DIR)/quick/$(LIBRARY_NAME)" "$(TARGET_DIR)/quick/redis-slot"

run: module ## Keep a throwaway server up on loopback (PORT=6379)
	@scripts/setup server
	@scripts/run "$(LIBRARY)" "$(PORT)"

# Under sudo there is often no cargo; then this installs what `make build` left.
install: $(if $(shell command -v cargo),build) ## Install the module and the programs (PREFIX=/usr, DESTDIR=)
	@test -f "$(LIBRARY)" -a -f "$(PROGRAM)" || { echo "The module is not built: run make build first." >&2; exit 1; }
	install -d "$(MODULE_DIR)" "$(BIN_DIR)"
	install -m 755 "$(LIBRARY)" "$(MODULE_DIR)"
	install -m 755 "$(PROGRAM)" "$(PROGRAM)-check" "$(BIN_DIR)"
	umask 022 && "$(PROGRAM)" man "$(MAN_DIR)"
	$(call completions,bash,$(BASH_COMPLETIONS))
	$(call completions,fish,$(FISH_COMPLETIONS))
	$(call completions,zsh,$(ZSH_COMPLETIONS))

uninstall: ## Remove what was installed (PREFIX=/usr, DESTDIR=)
	rm -f "$(MODULE_DIR)/$(LIBRARY_NAME)" "$(BIN_DIR)/redis-slot" "$(BIN_DIR)/redis-slot-check"
	rm -f "$(MAN_DIR)/redis-slot.1" "$(MAN_DIR)"/redis-slot-*.1
	rm -f "$(BASH_COMPLETIONS)" "$(FISH_COMPLETIONS)" "$(ZSH_COMPLETIONS)"

package: build ## Write a .tar.gz and a .deb to target/dist
	@scripts/setup package
	@MAKE="$(MAKE)" scripts/package "$(TARGET_DIR)/dist"

test: ## Run the tests on the redis-server on PATH
	@scripts/setup build server
	cargo test --locked

test-solver: ## Run the solver's snapshots, without a server (UPDATE_EXPECT=1 rewrites them)
	cargo test --locked --profile quick -p redis-slot-engine analysis -- --skip fuzz_

# Some tests move data to another version, so all the servers are fetched first.
test-all: ## Run the tests on Redis 6.2 to 8.10, Redis Stack and Valkey (SERVERS=)
	@scripts/setup build server matrix monitoring
	@set -e; for name in $(SERVERS); do scripts/fetch-server $$name >/dev/null; done
	cargo test --locked --lib --bins
	$(call on_servers,$(SERVERS),cargo test --locked --test integration --test program)

test-libraries: ## Run real libraries and cluster clients on a real cluster (ONLY=name)
	@scripts/setup build server
	@tests/libraries/install
	cargo test --locked -p redis-slot-cli --test libraries -- $(ONLY)

test-package: package ## Try each way to install, outside the checkout
	@scripts/setup server
	@scripts/test-package "$(TARGET_DIR)/dist"

soak: ## Run many clients against a changing server (SOAK_SECONDS=300)
	@scripts/setup build server
	SOAK_SECONDS=$(SOAK_SECONDS) cargo test --locked --test integration --test program soak -- --nocapture

fuzz: ## Fuzz the parsers for longer than the tests do (FUZZ_SCALE=50, FUZZ_SEED=)
	@scripts/setup build server
	FUZZ_SEED=$(FUZZ_SEED) FUZZ_SCALE=$(FUZZ_SCALE) cargo test --locked fuzz_

# The parsers have no unsafe code, so they need no sanitizer, and so no nightly compiler.
fuzz-captures: ## Fuzz captures, saved files and cluster messages with cargo-fuzz (FUZZ_SECONDS=60 for each target)
	@cargo fuzz --version >/dev/null 2>&1 || cargo install --locked cargo-fuzz
	set -e; for target in $$(cargo fuzz list); do \
	cargo fuzz run --sanitizer none $$target -- -dict=fuzz/captures.dict -max_total_time=$(FUZZ_SECONDS); done

bench: build ## Measure the published figures (BENCH_SERVERS=redis-8.2, ONLY=section)
	@scripts/setup server matrix
	$(call on_servers,$(BENCH_SERVERS),BENCH_MODULE="$(LIBRARY)" cargo bench --locked --bench ratios -- $(ONLY))

lint: ## Check formatting, clippy and the source
	@scripts/setup build
	cargo fmt --all --check
	cargo clippy --locked --workspace --all-targets -- -D warnings
	cargo check --locked

clean: ## Remove everything built or fetched
	cargo clean

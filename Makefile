PORT ?= 6379
SERVERS ?= redis-6.2 redis-7.0 redis-8.2 valkey-9.1
BENCH_SERVERS ?= redis-8.2
SOAK_SECONDS ?= 300
FUZZ_SCALE ?= 50
FUZZ_SEED ?= $(shell date +%s)

# Debian's service lets Redis load code only from the system's library folders.
IS_MACOS := $(filter Darwin,$(shell uname -s))
PREFIX ?= $(if $(IS_MACOS),/usr/local,/usr)
MODULE_DIR := $(DESTDIR)$(PREFIX)/lib/redis/modules

TARGET_DIR := $(or $(CARGO_TARGET_DIR),$(CURDIR)/target)
LIBRARY := $(TARGET_DIR)/release/libredis_slot.$(if $(IS_MACOS),dylib,so)

# Tests spend most of their time waiting for servers, so run more of them than there are cores.
export RUST_TEST_THREADS ?= 6

# $(call on_servers,NAMES,COMMAND) runs the command once with each pinned server.
on_servers = @set -e; for name in $(1); do \
	server=$$(scripts/fetch-server $$name); echo "== $$name"; REDIS_SERVER="$$server" $(2); done

.PHONY: help build demo run install uninstall package test test-all test-package soak fuzz bench lint clean

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-13s %s\n", $$1, $$2 }' Makefile

build: ## Build the module under target/release
	@scripts/setup build
	cargo build --release --locked

demo: build ## Show the module at work on a throwaway server
	@scripts/setup server
	@scripts/demo "$(LIBRARY)"

run: build ## Keep a throwaway server up on loopback (PORT=6379)
	@scripts/setup server
	@scripts/run "$(LIBRARY)" "$(PORT)"

# Under sudo there is often no cargo; then this installs what `make build` left.
install: $(if $(shell command -v cargo),build) ## Install the module (PREFIX=/usr, DESTDIR=)
	@test -f "$(LIBRARY)" || { echo "The module is not built: run make build first." >&2; exit 1; }
	install -d "$(MODULE_DIR)"
	install -m 755 "$(LIBRARY)" "$(MODULE_DIR)"

uninstall: ## Remove the installed module (PREFIX=/usr, DESTDIR=)
	rm -f "$(MODULE_DIR)/$(notdir $(LIBRARY))"

package: build ## Write a .tar.gz and a .deb to target/dist
	@scripts/setup package
	@scripts/package "$(LIBRARY)" "$(TARGET_DIR)/dist"

test: ## Run the tests on the redis-server on PATH
	@scripts/setup build server
	cargo test --locked

test-all: ## Run the tests on Redis 6.2, 7.0 and 8.2 and Valkey 9.1 (SERVERS=)
	@scripts/setup build server matrix
	$(call on_servers,$(SERVERS),cargo test --locked)

test-package: package ## Try each way to install, outside the checkout
	@scripts/setup server
	@scripts/test-package "$(TARGET_DIR)/dist"

soak: ## Run many clients against a changing server (SOAK_SECONDS=300)
	@scripts/setup build server
	SOAK_SECONDS=$(SOAK_SECONDS) cargo test --locked --test integration soak -- --nocapture

fuzz: ## Fuzz the parsers for longer than the tests do (FUZZ_SCALE=50, FUZZ_SEED=)
	@scripts/setup build server
	FUZZ_SEED=$(FUZZ_SEED) FUZZ_SCALE=$(FUZZ_SCALE) cargo test --locked fuzz_

bench: ## Measure the published figures (BENCH_SERVERS=redis-8.2, ONLY=section)
	@scripts/setup build server matrix
	$(call on_servers,$(BENCH_SERVERS),cargo bench --locked --bench ratios -- $(ONLY))

lint: ## Check formatting, clippy and the release source
	@scripts/setup build
	cargo fmt --check
	cargo clippy --locked --all-targets -- -D warnings
	cargo check --locked --release

clean: ## Remove everything built or fetched
	cargo clean

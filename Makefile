PORT ?= 6379
SERVERS ?= redis-6.2 redis-7.0 redis-8.2 valkey-9.1
BENCH_SERVERS ?= redis-8.2

TARGET_DIR := $(or $(CARGO_TARGET_DIR),$(CURDIR)/target)
LIBRARY := $(TARGET_DIR)/release/libredis_slot.$(if $(filter Darwin,$(shell uname -s)),dylib,so)

# Tests spend most of their time waiting for servers, so run more of them than there are cores.
export RUST_TEST_THREADS ?= 6

# $(call on_servers,NAMES,COMMAND) runs the command once with each pinned server.
on_servers = @set -e; for name in $(1); do \
	server=$$(scripts/fetch-server $$name); echo "== $$name"; REDIS_SERVER="$$server" $(2); done

.PHONY: help build demo run test test-all bench lint clean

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

test: ## Run the tests on the redis-server on PATH
	@scripts/setup build server
	cargo test --locked

test-all: ## Run the tests on Redis 6.2, 7.0 and 8.2 and Valkey 9.1 (SERVERS=)
	@scripts/setup build server matrix
	$(call on_servers,$(SERVERS),cargo test --locked)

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

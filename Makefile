CARGO ?= cargo
TARGET_DIR ?= $(or $(CARGO_TARGET_DIR),target)
BIN := $(TARGET_DIR)/release

# Debian packages. tools/install-packages installs only those that are missing.
BUILD_PACKAGES := gcc libc6-dev cmake g++ libclang-dev
DEB_PACKAGES := dpkg-dev help2man
PEER_PACKAGES := caddy haproxy nginx-light libnginx-mod-stream wrk
TEST_PACKAGES := $(DEB_PACKAGES) $(PEER_PACKAGES) \
	curl dnsmasq-base iproute2 openssl pebble postgresql prometheus \
	php-fpm redis-server rsyslog shellcheck valgrind nghttp2-client nghttp2-server \
	ngtcp2-client bind9-dnsutils \
	python3-grpcio python3-jwcrypto python3-venv python3-websockets

SCRIPTS := .ci/run $(shell grep -rlE '^.!/bin/(ba)?sh' tools)

.PHONY: build run test pgo bench soak fuzz sanitize deb help

build: ## Build Ringway and the load tools into target/release
	@tools/install-packages $(BUILD_PACKAGES)
	$(CARGO) build --release --workspace --all-features

run: build ## Start a demo: two origins behind examples/demo.toml
	@tools/run-demo $(BIN)

test: ## Run every check: format, lints and all tests
	@tools/install-packages $(BUILD_PACKAGES) $(TEST_PACKAGES)
	@tools/install-rust-components
	@tools/install-python-peers $(TARGET_DIR)
	$(CARGO) fmt --all --check
	$(CARGO) clippy --workspace --all-targets --all-features -- -D warnings
	shellcheck $(SCRIPTS)
	tools/lint-python $(TARGET_DIR)
	$(CARGO) test --workspace --all-features -- --include-ignored

pgo: build ## Build target/pgo/ringway, optimised by a profile of the benchmark
	tools/build-pgo $(TARGET_DIR)

bench: build ## Compare Ringway with HAProxy and nginx; pass flags in ARGS='...'
	@tools/install-packages $(PEER_PACKAGES)
	$(BIN)/ringway-compare --json $(TARGET_DIR)/compare.json --svg $(TARGET_DIR)/compare.svg $(ARGS)

soak: ## Mixed traffic, faults, reloads and edits for 20 minutes; or ARGS=SECONDS
	@tools/install-packages $(BUILD_PACKAGES)
	SOAK_SECONDS=$(or $(ARGS),1200) $(CARGO) test --release --all-features --test black-box crossing::soak -- --nocapture

fuzz: ## Run each fuzz target for ten minutes; or ARGS='SECONDS [TARGET...]'
	@tools/install-packages $(BUILD_PACKAGES)
	tools/fuzz $(TARGET_DIR) $(or $(ARGS),600)

sanitize: ## Run the runtime's tests under AddressSanitizer
	@tools/install-packages $(BUILD_PACKAGES)
	tools/sanitize $(TARGET_DIR)

deb: build ## Build a Debian package in target
	@tools/install-packages $(DEB_PACKAGES)
	@tools/build-deb $(BIN) $(TARGET_DIR)

help: ## List these targets
	@sed -n 's/^\([a-z]*\):.*## /make \1\t/p' Makefile

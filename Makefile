# Every target first installs what it needs and the machine lacks: see scripts/install.

export PATH := $(CURDIR)/target/lint-tools/bin:$(PATH):$(HOME)/.cargo/bin:/usr/sbin
WEIR := target/release/weir
SHELL_SCRIPTS := .ci/run scripts/highs scripts/install scripts/with-bbq-model sample/record

.PHONY: build run run-offload test lint bench bitstream fmax clean

build:
	@scripts/install build
	cargo build --release --locked --package weir

# At this speed the sample arrives as one backlog, so its packets go through the surge queue.
SAMPLE_RUN := $(WEIR) run --mode ips --flows sample/sample.flows --rules sample/sample.rules \
	--port outside=pcap:in=sample/sample.pcap,speed=1000000 --port inside=pcap:out=target/forwarded.pcap \
	--state-dir target/state --metrics off

run: build
	$(SAMPLE_RUN)

# A user namespace has no right to hugepages.
run-offload: build
	$(MAKE) -C hw model
	scripts/with-bbq-model $(SAMPLE_RUN) --queue bbq:iface:bbq0 --eal=--no-huge

test:
	@scripts/install build test
	$(MAKE) -C hw model
	cargo test --workspace --locked
	$(MAKE) -C hw test

lint:
	@scripts/install build lint
	cargo fmt --all --check
	cargo clippy --workspace --all-targets --locked -- --deny warnings
	shellcheck $(SHELL_SCRIPTS)
	ruff check bench tests
	ruff format --check bench tests
	mypy --strict bench
	$(MAKE) -C hw lint

# RULES and CAPTURES may name a rule set and real traffic: make bench RULES=rules/ CAPTURES=pcaps/
RULES ?= sample/sample.rules
CAPTURES ?= sample/sample.pcap
bench: build
	@scripts/install bench
	cargo build --release --locked --package delayed-bench --package surge-bench
	bench/flow_changes.py
	target/release/surge-bench simulate
	target/release/surge-bench curves --rules $(RULES) --captures $(CAPTURES)
	target/release/surge-bench sweep --rules $(RULES) --captures $(CAPTURES)
	target/release/delayed-bench waits --captures $(CAPTURES)
	target/release/delayed-bench cost

bitstream fmax:
	$(MAKE) -C hw $@

clean:
	rm -rf target hw/build

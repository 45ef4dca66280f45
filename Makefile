# Every target first installs what it needs and the machine lacks: see deploy/scripts/install.

export PATH := $(CURDIR)/target/lint-tools/bin:$(PATH):$(HOME)/.cargo/bin:/usr/sbin
WEIR := target/release/weir
SHELL_SCRIPTS := .ci/run $(wildcard deploy/scripts/*) deploy/debian/remove-kernel-datapath tests/fuzz/run tests/sample/record tests/server/make-disk tests/server/guest/bare-init

.PHONY: build run run-ovn run-offload test lint deb try-installs try-debian13 try-newer-ovn try-server fuzz bench soak bitstream fmax clean

build:
	@deploy/scripts/install build
	cargo build --release --locked --package weir

# At this speed the sample arrives as one backlog, so its packets go through the surge queue.
SAMPLE_RUN := $(WEIR) run --mode ips --flows tests/sample/sample.flows --rules tests/sample/sample.rules \
	--port outside=pcap:in=tests/sample/sample.pcap,speed=1000000 --port inside=pcap:out=target/forwarded.pcap \
	--state-dir target/state --metrics off

run: build
	$(SAMPLE_RUN)

run-ovn: build
	@deploy/scripts/install ovn
	deploy/scripts/run-ovn

# A user namespace has no right to hugepages.
run-offload: build
	$(MAKE) -C hw model
	hw/scripts/with-bbq-model.sh $(SAMPLE_RUN) --queue bbq:iface:bbq0 --eal=--no-huge

test:
	@deploy/scripts/install build test
	$(MAKE) -C hw model
	cargo test --workspace --locked
	$(MAKE) -C hw test

lint:
	@deploy/scripts/install build lint
	cargo fmt --all --check
	cargo clippy --workspace --all-targets --locked -- --deny warnings
	shellcheck $(SHELL_SCRIPTS)
	ruff check bench tests
	ruff format --check bench tests
	mypy --strict bench
	mypy --strict tests/server
	kubernetes-validate --strict deploy/kubernetes/daemonset.yaml
	$(MAKE) -C hw lint

deb: build
	@deploy/scripts/install deb
	deploy/scripts/deb
	lintian --fail-on error,warning target/debian/weir_*.deb

try-installs: deb
	@deploy/scripts/install roots
	deploy/scripts/try-installs

try-debian13:
	@deploy/scripts/install roots
	deploy/scripts/try-debian13

try-newer-ovn:
	@deploy/scripts/install build test roots
	deploy/scripts/try-newer-ovn

# make try-server TRIALS='igb vhost' runs only the trials with such names.
try-server: deb
	@deploy/scripts/install server
	tests/server/main.py $(TRIALS)

FUZZ_SECONDS ?= 600
fuzz:
	@deploy/scripts/install build fuzz
	tests/fuzz/run $(FUZZ_SECONDS) $(TARGETS)

# These may name real inputs: make bench RULES=rules/ CAPTURES=pcaps/ FILTERS='acl1_10k fw5_10k'
RULES ?= tests/sample/sample.rules
CAPTURES ?= tests/sample/sample.pcap
FILTERS ?=
INPUTS = --rules $(RULES) --captures $(CAPTURES)
BENCHES := bench-switching bench-ovn bench-inspection bench-sensor bench-squid bench-lookups bench-overload
.PHONY: bench-tools $(BENCHES)
.NOTPARALLEL:

bench: $(BENCHES)

bench-tools: build
	@deploy/scripts/install bench
	cargo build --release --locked $(foreach name,delayed speed squid surge,--package $(name)-bench)

bench-switching: bench-tools
	bench/forwarding.py $(FILTERS)
	bench/flow_changes.py
	bench/conntrack.py
	target/release/speed-bench caches

bench-ovn: bench-tools
	bench/ovn.py

bench-inspection: bench-tools
	bench/inspection.py $(INPUTS)
	bench/latency.py $(INPUTS)
	bench/transfer.py --rules $(RULES)
	bench/restart.py --rules $(RULES)

bench-sensor: bench-tools
	@deploy/scripts/install roots
	deploy/scripts/with-suricata8 bench/sensor.py $(INPUTS)

bench-overload: bench-tools
	target/release/surge-bench simulate
	target/release/surge-bench curves $(INPUTS) --megabytes 160
	target/release/surge-bench sweep $(INPUTS) --megabytes 160 --shares 10,30
	target/release/surge-bench memory --rules $(RULES)
	target/release/surge-bench peer

bench-lookups: bench-tools
	target/release/delayed-bench waits --captures $(CAPTURES)
	target/release/delayed-bench cost

bench-squid: bench-tools
	for part in qmax hitters accuracy forwarding; do target/release/squid-bench $$part || exit; done
	target/release/squid-bench lrfu $$(find $(CAPTURES) -type f -name '*cap*' | sort)

soak: bench-tools
	bench/soak.py $(INPUTS)

bitstream fmax:
	$(MAKE) -C hw $@

clean:
	rm -rf target hw/build

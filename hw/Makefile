# The BBQ hardware. Every target installs the tools that it needs, and builds under build/.
#
#   test          simulate everything briefly, with a fixed seed
#   lint          check the RTL, the testbenches and the scripts; `format` fixes their layout
#   soak          the same simulations at length; SEED=N picks another run
#   netlist-test  the board's tests on what Yosys makes of the RTL
#   mutants       plant bugs in the hazard paths, and see that the tests and the proof catch them
#   formal        prove small cores with sby
#   fmax          time the bare core at the reference size: build/core.report.json
#   bitstream     build/bbq.bit for the ECPIX-5 85F, and build/bbq.report.json
#   model         build/bbq-model, which stands in for the board on a tap interface

SHELL := bash
.SHELLFLAGS := -eu -o pipefail -c
.DEFAULT_GOAL := test
.DELETE_ON_ERROR:
.SECONDARY:
.SECONDEXPANSION:
MAKEFLAGS += --no-builtin-rules

# The sources in some folders, packages first.
sources = $(wildcard $(1:%=%/*_pkg.sv)) $(filter-out %_pkg.sv,$(sort $(wildcard $(1:%=%/*.sv))))

CORE := $(call sources,rtl/core)
EXTENSIONS := $(CORE) $(call sources,rtl/extensions)
ENDPOINT := $(CORE) $(call sources,rtl/net)
BOARD := $(ENDPOINT) $(call sources,rtl/mac boards/ecpix5)

include make/tools.mk make/simulate.mk make/lint.mk make/fpga.mk

.PHONY: clean
clean:
	rm -rf build

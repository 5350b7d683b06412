PYTHON ?= python3
BIN := .venv/bin
BUILD_INPUTS := pyproject.toml setup.py $(filter-out %.c,$(wildcard ext/*))
# The tests start hundreds of node processes, and each would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo firmware test lint docs test-slow test-arm test-lowest test-pythons sim chaos fuzz \
	mutants check paper bench-crypto bench-leakage bench-cluster bench-disk bench-core \
	bench-links fixtures surface clean

demo: .venv/base.stamp  ## twelve real nodes order vehicle records and outlive a leader
	$(BIN)/wrbft demo

firmware: | $(BIN)/pip  ## the fewest wheels that run a node: make firmware [OUT=DIR] [ARCH=aarch64]
	$(BIN)/python -m tools.firmware --out "$(or $(OUT),out/firmware)" $(if $(ARCH),--arch "$(ARCH)")

test: .venv/dev.stamp  ## what CI runs
	$(MAKE) --jobs 2 --output-sync lint docs
	$(BIN)/pytest -n 3 --dist loadfile

lint: .venv/dev.stamp
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/dev.stamp  ## the manual and the API reference, as out/site/index.html
	$(BIN)/mkdocs build

# Long checks

test-slow: .venv/dev.stamp  ## every test marked slow: chaos, large models, packaging
	$(BIN)/pytest -m slow --timeout 3600

test-arm: .venv/dev.stamp  ## the aarch64 firmware under qemu-user, alone and beside x86-64 nodes
	$(BIN)/python -m tools.arm

test-lowest: | $(BIN)/pip  ## the tests, on the lowest versions that pyproject.toml allows [TESTS=...]
	$(BIN)/python -m tools.environments --lowest -- $(TESTS)

PYTHONS ?= python3.11 python3.12 python3.13 python3.14
test-pythons: | $(BIN)/pip  ## the tests, under each Python [PYTHONS=...] [TESTS=...]
	$(BIN)/python -m tools.environments $(PYTHONS:%=--python %) -- $(TESTS)

RUNS ?= 834
sim: .venv/base.stamp  ## 12 shapes of RUNS seeds each; resumes if interrupted
	mkdir -p out/sim
	first=0; for groups in 1 4 5 7; do for size in 1 3 5; do \
		$(BIN)/wrbft sim --faults all --groups $$groups --nodes $$((groups * size)) \
			--seed $$first --runs $(RUNS) --checkpoint out/sim/$$groups-$$size || exit; \
		first=$$((first + $(RUNS))); \
	done; done

chaos: .venv/dev.stamp  ## real processes under kills, partitions and failing disks; needs root
	$(BIN)/pytest -m slow tests/chaos

fuzz: .venv/dev.stamp .venv/fuzz.stamp
	$(BIN)/python -m tests.fuzz

mutants: .venv/dev.stamp .venv/mutants.stamp  ## small edits to the code that decides must each fail a test; resumes
	$(BIN)/python -m tests.mutants

check: .venv/spec.stamp  ## every model, the large ones too
	$(BIN)/wrbft check --all

# Measurements

paper: .venv/base.stamp  ## the paper's evaluation: make paper [QUICK=1] [OUT=DIR]
	$(BIN)/python -m bench.paper $(OPTIONS)

bench-crypto: .venv/dev.stamp .venv/bench.stamp
	$(BIN)/python -m bench.crypto $(OPTIONS)

bench-leakage: .venv/base.stamp  ## whether the time to sign depends on the key
	$(BIN)/python -m bench.crypto.leakage $(if $(QUICK),--calls 5000)

bench-cluster: .venv/dev.stamp .venv/bench.stamp
	$(BIN)/python -m bench.cluster $(OPTIONS)

bench-links: .venv/dev.stamp  ## throughput and latency behind slow links
	$(BIN)/python -m bench.links $(OPTIONS)

bench-disk: .venv/dev.stamp .venv/bench.stamp
	$(BIN)/python -m bench.disk $(OPTIONS)

bench-core: .venv/base.stamp  ## import time, memory, and the simulator's speed
	$(BIN)/python -m bench.footprint
	$(BIN)/python -m bench.simulator $(if $(QUICK),--quick)

OPTIONS = $(if $(QUICK),--quick) $(if $(OUT),--out "$(OUT)")

# Upkeep

fixtures: .venv/dev.stamp
	$(BIN)/python -m tests.formats.generate

surface: .venv/dev.stamp
	$(BIN)/python -m tests.embedding.surface

clean:
	rm -rf .venv build dist *.egg-info ext/*.c wrbft/crypto/*.so

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/base.stamp: $(BUILD_INPUTS) | $(BIN)/pip
	$(BIN)/python -m tools.preflight
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/%.stamp: $(BUILD_INPUTS) | $(BIN)/pip
	$(BIN)/python -m tools.preflight
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@ .venv/base.stamp

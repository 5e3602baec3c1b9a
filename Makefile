BIN := .venv/bin
RANKS ?= 2
# Expanded when a recipe runs, which is after set-up.
HAS_MPI = $(shell command -v mpirun >/dev/null && $(BIN)/python -c 'import mpi4py' 2>/dev/null && echo yes)
LAUNCH = $(if $(HAS_MPI),scripts/with-mpi mpirun -n $(RANKS))

.PHONY: demo test test-install test-slurm bench reference sets lint setup

demo: setup
	@mkdir -p results
	@test -n "$(HAS_MPI)" || echo "There is no MPI here, so the demo runs in one process."
	$(LAUNCH) $(BIN)/pepm run examples/superlattice_bands.toml -o results/demo.h5 --force
	$(BIN)/pepm plot results/demo.h5 -o results/demo-bands.png --force
	$(BIN)/pepm plot results/demo.h5 -o results/demo-levels.png --kind levels --force

test: setup
	scripts/with-mpi $(BIN)/python -m pytest --numprocesses 2 --dist worksteal $(ARGS)

test-install: setup
	scripts/check-install $(ARGS)

test-slurm: setup
	scripts/with-mpi scripts/with-slurm $(BIN)/python -m pytest -m slurm $(ARGS)

bench: setup
	scripts/with-mpi $(BIN)/python -m benchmarks $(ARGS)

reference: setup
	scripts/install-dft
	scripts/with-mpi $(BIN)/python -m reference $(ARGS)

sets: setup
	@mkdir -p results/sets
	cd results/sets && for name in iiiv sige; do \
		$(if $(HAS_MPI),../../$(LAUNCH)) ../../$(BIN)/python ../../examples/sets/remake.py $$name || exit; \
	done

lint: setup
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy pepm

setup:
	@scripts/setup.sh

BIN := .venv/bin
RANKS ?= 2
# Expanded when a recipe runs, which is after set-up.
HAS_MPI = $(shell command -v mpirun >/dev/null && $(BIN)/python -c 'import mpi4py' 2>/dev/null && echo yes)
LAUNCH = $(if $(HAS_MPI),scripts/with-mpi mpirun -n $(RANKS))

.PHONY: demo docs test test-quick test-long test-install test-mpich test-nodes test-slurm bench reference sets lint setup

demo: setup
	@mkdir -p results
	@test -n "$(HAS_MPI)" || echo "There is no MPI here, so the demo runs in one process."
	$(LAUNCH) $(BIN)/pepm run examples/devices/cascade.toml -o results/demo.h5 --force
	$(BIN)/pepm plot results/demo.h5 -o results/demo-ladder.png --force
	$(BIN)/pepm plot results/demo.h5 -o results/demo-gain.png --kind gain --force

docs: setup
	scripts/with-mpi $(BIN)/python scripts/tutorials.py
	$(BIN)/python scripts/site/build.py
	@echo "Open results/site/index.html in a browser."

test: setup
	scripts/with-mpi $(BIN)/python -m pytest --numprocesses 2 --dist worksteal $(ARGS)

# A few seconds of each part of the package, without MPI.
QUICK := $(addprefix tests/, test_architecture.py test_promises.py api states storage \
	materials/test_published_sets.py materials/test_temperature_and_bowing.py \
	structure/test_structure.py structure/test_strain.py structure/test_segregation.py \
	structure/test_supercell_geometry.py hamiltonian/test_hamiltonian.py \
	hamiltonian/test_tight_binding.py solvers/test_counting.py observables/test_dos.py \
	observables/test_new_observable.py input/test_input.py fitting/test_band_files.py \
	fitting/test_dft_bands.py)

test-quick: setup
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal -m 'not mpi and not slurm and not nodes' $(QUICK) $(ARGS)

test-long: setup
	scripts/with-mpi $(BIN)/python -m pytest --numprocesses 2 --dist worksteal -m long $(ARGS)

test-install: setup
	scripts/check-install $(ARGS)

test-mpich: setup
	scripts/check-mpich $(ARGS)

test-nodes: setup
	scripts/with-mpi scripts/with-slurm --two-nodes $(BIN)/python -m pytest -m nodes $(ARGS)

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

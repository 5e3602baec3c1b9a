#!/usr/bin/env bash
# Makes .venv, with pepm in it. Safe to run again: it does nothing if nothing has changed.
#
# On Debian it uses the system's Open MPI, complex PETSc and SLEPc and parallel h5py, and installs
# them first if it may. Otherwise, or with PEPM_PIP_ONLY=1, it uses pip alone.
set -euo pipefail
cd "$(dirname "$0")/.."

venv=.venv
packages=(
    openmpi-bin libopenblas0-pthread python3-venv python3-scipy python3-mpi4py
    python3-h5py python3-h5py-serial python3-h5py-mpi
    python3-petsc4py-complex python3-slepc4py-complex
)

say() { echo "setup: $*" >&2; }

missing_packages() {
    for package in "${packages[@]}"; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' ||
            echo "$package"
    done
}

install_packages() {
    local as_root=()
    if [ "$(id -u)" != 0 ]; then
        sudo -n true 2>/dev/null || return 1
        as_root=(sudo -n)
    fi
    say "installing with apt-get: $*"
    "${as_root[@]}" apt-get update -qq || say "apt-get update failed; trying the lists at hand"
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "$@" >/dev/null
}

recent_python() {
    for candidate in "$@"; do
        if "$candidate" -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 11))' 2>/dev/null
        then
            echo "$candidate"
            return
        fi
    done
    return 1
}

stack=pip
if [ "${PEPM_PIP_ONLY:-0}" != 1 ] && command -v apt-get >/dev/null; then
    missing=$(missing_packages | xargs)
    # shellcheck disable=SC2086
    if [ -n "$missing" ] && ! install_packages $missing; then
        say "could not install these, so falling back to pip alone: $missing"
        say "to get them: sudo apt-get install --no-install-recommends $missing; then make setup"
    elif recent_python /usr/bin/python3 >/dev/null; then
        stack=debian
    fi
fi

stamp="$stack $PWD $(cat pyproject.toml scripts/setup.sh scripts/link_debian.py | cksum)"
if [ "$(cat $venv/pepm-stamp 2>/dev/null)" = "$stamp" ] && $venv/bin/pepm --version >/dev/null; then
    exit 0
fi
# A .venv of another kind, or one that has been moved, cannot be updated in place.
fresh=(--clear)
case "$(cat $venv/pepm-stamp 2>/dev/null)" in "$stack $PWD "*) fresh=() ;; esac
if [ -e $venv ] && [ ! -e $venv/pepm-stamp ]; then
    say "$venv was not made by this script, so it is left alone. Move it away and try again."
    exit 1
fi

constraints=()
if [ $stack = debian ]; then
    # Debian's modules are built for Debian's interpreter, which need not be the one on PATH.
    say "making $venv on Debian's Python, NumPy, SciPy, mpi4py, h5py, PETSc and SLEPc"
    /usr/bin/python3 -m venv "${fresh[@]}" --system-site-packages $venv
    touch $venv/pepm-stamp
    $venv/bin/python scripts/link_debian.py $venv/constraints.txt
    constraints=(--constraint $venv/constraints.txt)
else
    python=$(recent_python python3 python3.13 python3.12 python3.11 /usr/bin/python3) || {
        say "pepm needs Python 3.11 or later, with its venv module (Debian: python3-venv)."
        exit 1
    }
    say "making $venv with pip alone. Missing: MPI, PETSc, SLEPc and parallel HDF5."
    say "pepm will run every job in one process, with SciPy in place of SLEPc."
    "$python" -m venv "${fresh[@]}" $venv
    touch $venv/pepm-stamp
fi

say "installing with pip, into $venv: pepm, its dependencies, and the tools for its tests and manual"
$venv/bin/python -m pip install "${constraints[@]}" --editable '.[dev,docs]' |
    sed -n 's/^Successfully installed/setup: installed/p' >&2

report=$(scripts/with-mpi $venv/bin/pepm doctor) || { echo "$report" >&2; exit 1; }
echo "$report" >&2
if [ $stack = debian ] && grep -q '^MISSING' <<<"$report"; then
    say "the Debian packages are installed, but not all of them work; see above."
fi
echo "$stamp" >$venv/pepm-stamp
say "done. The command is $venv/bin/pepm"

#!/usr/bin/env bash
# Run gpumis on Arm under qemu, and on Windows under wine, and compare the numbers with this machine's.
#
#     scripts/other_systems.sh arm|windows [OPTION...]
#
# Each runs the README's first command, a resume and the pinned numbers. The options go to that command, and
# Arm wants --replicas 2 unless you have an hour. This needs Debian 12 on x86-64, and micromamba for Windows.
# It changes nothing outside .venv and .venv-systems.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
system=${1:?Name a system: arm or windows.}
shift
work=$root/.venv-systems/$system
mkdir -p "$work"/{lists,debs}/partial
cd "$work"

native() { python3 "$root/scripts/bootstrap.py" "$@"; }

apt=(apt-get -qq -o "Dir::State::Lists=$work/lists" -o "Dir::Cache::archives=$work/debs"
    -o APT::Sandbox::User=root -o Dir::Cache::pkgcache= -o Dir::Cache::srcpkgcache=)
download=(install -y --download-only --no-install-recommends)
unpack() { for package in debs/*.deb; do dpkg -x "$package" files; done; }

set_up_arm() {
    "${apt[@]}" -o APT::Architectures=amd64,arm64 update
    : >nothing-installed
    "${apt[@]}" -o APT::Architecture=arm64 -o APT::Architectures=arm64 \
        -o "Dir::State::status=$work/nothing-installed" "${download[@]}" python3.11 libstdc++6
    (cd debs && "${apt[@]}" download qemu-user-static)
    unpack
    native pip install --quiet uv
    native uv pip install --quiet --target site --python-platform aarch64-manylinux_2_28 --python-version 3.11 \
        --only-binary :all: -r "$root/pyproject.toml" hypothesis pytest pytest-xdist
}

arm() {
    PYTHONPATH=$work/site:$root PYTHONHOME=$work/files/usr NUMBA_CACHE_DIR=$work/numba \
        files/usr/bin/qemu-aarch64-static -cpu neoverse-n1 -L "$work/files" files/usr/bin/python3.11 "$@"
}

set_up_windows() {
    "${apt[@]}" update
    "${apt[@]}" "${download[@]}" wine64 wine
    unpack
    ln -sf wineserver64 files/usr/lib/wine/wineserver
    cp files/usr/x86_64-w64-mingw32/lib/zlib1.dll files/usr/lib/x86_64-linux-gnu/wine/x86_64-windows/
    # Python 3.11 and an older typer avoid gaps in wine 8.
    micromamba create -qy -p "$work/python" --platform win-64 -c conda-forge python=3.11
    wine wineboot --init  # a command that has to make the prefix first may not find its program
    wine winecfg -v win10
    echo typer==0.20.0 >constraints.txt
    wine python/python.exe "Z:$root/scripts/bootstrap.py" pip install --quiet hypothesis pytest pytest-xdist
}

# Without a pipe, wine would want a console.
wine() {
    env -u PIP_FIND_LINKS WINEDEBUG=-all "WINEPREFIX=$work/prefix" "NUMBA_CACHE_DIR=Z:$work/numba" \
        "GPUMIS_VENV=Z:$work/venv" "PIP_CONSTRAINT=Z:$work/constraints.txt" PIP_COMPILE=false \
        "WINEPATH=Z:$work/python;Z:$work/python/Library/bin" \
        'WINEDLLOVERRIDES=mscoree,mshtml,winemenubuilder.exe,winedbg.exe=;ucrtbase=n,b' \
        files/usr/lib/wine/wine64 "$@" </dev/null 2>&1 | cat
}

windows() { wine venv/Scripts/python.exe "$@"; }

if [ ! -e ready ]; then
    "set_up_$system"
    touch ready
fi

rm -rf here.zarr there.zarr resumed.zarr
first=(gpumis ensemble fpt --rho0 1.6 --seed 1 "$@")
native "${first[@]}" --out here.zarr
"$system" -m "${first[@]}" --out there.zarr
native gpumis ensemble steady --rho0 1.6 -L 40 --t-max 1e4 --seed 1 --out resumed.zarr
"$system" -m gpumis resume resumed.zarr --replicas 12
"$root/${GPUMIS_VENV:-.venv}/bin/python" - <<'END'
import xarray as xr

import gpumis

xr.testing.assert_equal(gpumis.open("there.zarr"), gpumis.open("here.zarr"))
resumed = gpumis.open("resumed.zarr")
xr.testing.assert_equal(resumed, gpumis.rerun(resumed))
print("The numbers are those of this machine.")
END

# qemu cannot start the processes that the second file tests.
tests=("$root/tests/engines/test_pinned_numbers.py")
if [ "$system" = windows ]; then
    tests=("Z:${tests[0]}" "Z:$root/tests/test_any_system.py")
fi
"$system" -m pytest -q -n 0 "${tests[@]}"

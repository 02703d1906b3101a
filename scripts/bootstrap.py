"""Run a Python module in this checkout's own environment, and make that environment first if need be.

python scripts/bootstrap.py gpumis ensemble fpt --rho0 1.6
python scripts/bootstrap.py pytest

The environment is .venv, or the folder that GPUMIS_VENV names. One that is already there is used.
"""

import hashlib
import os
import re
import signal
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
HOME = ROOT / os.environ.get("GPUMIS_VENV", ".venv")
PYTHON = HOME / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
EXTRAS = {
    "pytest": ["test"],
    "ruff": ["lint"],
    "sphinx": ["docs"],
    "mypy": ["lint", "test"],
    "benchmarks": ["peers", "distributed"],
}
EXTRAS |= {"benchmarks.machine_code": ["test"], "scripts.gpu_report": ["test"]}
CUPY = {"cuda12": "cupy-cuda12x", "cuda13": "cupy-cuda13x", "test": "cupy-cuda13x"}


def _ask_driver(*options: str) -> str:
    try:
        return subprocess.run(["nvidia-smi", *options], capture_output=True, text=True, timeout=30).stdout
    except (OSError, subprocess.TimeoutExpired):
        return ""


def cuda_extra() -> "str | None":
    """The extra that suits this machine's NVIDIA driver and its oldest card, if one does."""
    if (version := re.search(r"CUDA (?:\w+ )?Version: *(\d+)", _ask_driver())) is None:
        return None
    listed = _ask_driver("--query-gpu=compute_cap", "--format=csv,noheader")
    # CUDA 13 cannot compile for cards before Turing. CUDA 12 serves every card from Pascal on.
    oldest = min(map(float, re.findall(r"(?m)^\s*(\d+\.\d+)\s*$", listed)), default=6.0)
    if int(version[1]) < 12 or oldest < 6.0:
        print("A GPU needs a CUDA 12 driver and compute capability 6.0, so the CPU is used.", file=sys.stderr)
        return None
    return "cuda13" if int(version[1]) >= 13 and oldest >= 7.5 else "cuda12"


def _runs(*arguments: str) -> bool:
    return subprocess.run([str(PYTHON), *arguments], capture_output=True).returncode == 0


def make_environment() -> None:
    """One that is there is used as it is. Making it again would write through its link to a real Python."""
    remedy = "It was left alone. Move it away, or name another folder in GPUMIS_VENV."
    if not os.path.lexists(HOME) or (HOME.is_dir() and not any(HOME.iterdir())):
        venv.create(HOME, with_pip=True)
    elif not (HOME / "pyvenv.cfg").is_file():
        sys.exit(f"{HOME} is not a virtual environment. {remedy}")
    elif not PYTHON.is_file():
        sys.exit(f"The environment {HOME} has lost its Python. {remedy}")
    elif not any(HOME.glob("installed-*")):
        # uv makes environments without pip, and so does an interrupted set-up.
        has_pip = _runs("-m", "pip", "--version") or _runs("-m", "ensurepip")
        if not has_pip:
            sys.exit(f"The environment {HOME} has no pip, and its Python cannot add one. {remedy}")


def pip(*arguments: str) -> bool:
    command = [str(PYTHON), "-m", "pip", *arguments, "--quiet", "--disable-pip-version-check"]
    return subprocess.run(command, stdout=sys.stderr).returncode == 0


def stamp(kind: str, extra: str) -> Path:
    return HOME / f"{kind}-{extra}-{hashlib.sha256((ROOT / 'pyproject.toml').read_bytes()).hexdigest()[:12]}"


def remove_other_cupy(extras: "list[str]") -> None:
    """Two builds of cupy write the same files, so if another one is there, all of them go."""
    builds = {CUPY[extra] for extra in extras if extra in CUPY}
    found = {
        path.name.partition("-")[0].replace("_", "-")
        for path in HOME.glob("[Ll]ib/**/site-packages/cupy*.dist-info")
    }
    if builds and found - builds:
        if not pip("uninstall", "--yes", *sorted(found)):
            sys.exit("The other build of cupy could not be removed. pip says why, above.")
        for extra in CUPY:
            for old in HOME.glob(f"installed-{extra}-????????????"):
                old.unlink()


def install(extras: "list[str]") -> bool:
    stamps = [stamp("installed", extra) for extra in ["gpumis", *extras]]
    if all(each.exists() for each in stamps):
        return True
    print(f"Installing gpumis into {HOME}", file=sys.stderr)
    remove_other_cupy(extras)
    project = f"{ROOT}[{','.join(extras)}]" if extras else str(ROOT)
    # The newest numba has no wheels for Intel Macs. An older wheel is better than a build that fails.
    if not pip("install", "--editable", project, "--prefer-binary"):
        return False
    for each in stamps:
        each.touch()
    return True


def set_up(extras: "list[str]") -> None:
    if (cuda := cuda_extra()) is not None:
        # The tests bring cupy for CUDA 13, unless this machine needs its own.
        own = ["test-tools" if extra == "test" and cuda == "cuda12" else extra for extra in extras]
        if not (failed := stamp("failed", cuda)).exists() and install([*own, cuda]):
            return
    if not install(extras):
        sys.exit("The installation failed. pip says why, above.")
    if cuda is not None:
        failed.touch()
        print(
            f"The extra [{cuda}] could not be installed, so the CPU is used. To try again, delete {failed}.",
            file=sys.stderr,
        )


def main(arguments: "list[str]") -> None:
    if sys.version_info < (3, 11):  # noqa: UP036  This file must start on any Python.
        sys.exit("gpumis needs Python 3.11 or later.")
    if not arguments:
        sys.exit(__doc__)
    make_environment()
    set_up(EXTRAS.get(arguments[0], []) + ["distributed"] * ("--scheduler" in " ".join(arguments)))
    os.environ["PATH"] = f"{PYTHON.parent}{os.pathsep}{os.environ.get('PATH', '')}"
    command = [str(PYTHON), "-m", *arguments]
    if os.name == "nt":
        # The console sends these to the child too, which needs time to save its work.
        for number in (signal.SIGINT, signal.SIGBREAK):
            signal.signal(number, lambda *_: None)
        sys.exit(subprocess.run(command).returncode)
    os.execv(PYTHON, command)


if __name__ == "__main__":
    main(sys.argv[1:])

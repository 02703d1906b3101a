"""Run a Python module in this checkout's own environment, and make that environment first if need be.

python scripts/bootstrap.py gpumis ensemble fpt --rho0 1.6
python scripts/bootstrap.py pytest
"""

import hashlib
import os
import re
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
HOME = ROOT / ".venv"
PYTHON = HOME / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
EXTRAS = {"pytest": ["test"], "ruff": ["lint"], "mypy": ["lint", "test"], "benchmarks": ["peers"]}
EXTRAS |= {"benchmarks.machine_code": ["test"], "scripts.gpu_report": ["test"]}


def cuda_extra() -> "str | None":
    """The extra that suits this machine's NVIDIA driver, if it has one."""
    if shutil.which("nvidia-smi") is None:
        return None
    report = subprocess.run(["nvidia-smi"], capture_output=True, text=True).stdout
    version = re.search(r"CUDA (?:\w+ )?Version: *(\d+)", report)
    return f"cuda{min(int(version[1]), 13)}" if version and int(version[1]) >= 12 else None


def install(extras: "list[str]") -> None:
    definition = hashlib.sha256((ROOT / "pyproject.toml").read_bytes()).hexdigest()[:12]
    stamps = [HOME / f"installed-{extra}-{definition}" for extra in ["gpumis", *extras]]
    if all(stamp.exists() for stamp in stamps):
        return
    print(f"Installing gpumis into {HOME}", file=sys.stderr)
    if not any(HOME.glob("installed-*")):
        venv.create(HOME, with_pip=True)
    package = f"{ROOT}[{','.join(extras)}]" if extras else str(ROOT)
    pip = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--editable", package]
    if subprocess.run(pip, stdout=sys.stderr).returncode:
        sys.exit("The installation failed. pip says why, above.")
    for stamp in stamps:
        stamp.touch()


def main(arguments: "list[str]") -> None:
    if sys.version_info < (3, 11):  # noqa: UP036  This file must start on any Python.
        sys.exit("gpumis needs Python 3.11 or later.")
    if not arguments:
        sys.exit(__doc__)
    extras, cuda = EXTRAS.get(arguments[0], []), cuda_extra()
    if "--scheduler" in " ".join(arguments):
        extras = [*extras, "distributed"]
    # Two builds of cupy cannot share an environment, so a CUDA 12 driver keeps its own.
    if cuda == "cuda12":
        extras = ["test-tools" if extra == "test" else extra for extra in extras]
    if cuda:
        extras = [*extras, cuda]
    install(extras)
    os.environ["PATH"] = f"{PYTHON.parent}{os.pathsep}{os.environ.get('PATH', '')}"
    command = [str(PYTHON), "-m", *arguments]
    if os.name == "nt":
        sys.exit(subprocess.run(command).returncode)
    os.execv(PYTHON, command)


if __name__ == "__main__":
    main(sys.argv[1:])

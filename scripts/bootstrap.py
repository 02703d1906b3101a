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
CUDA_13_LIBRARIES = {"nvidia-cuda-nvrtc", "nvidia-cuda-runtime"}
PASCAL = 6.0  # the oldest compute capability that gpumis serves, through CUDA 12
TURING = 7.5  # the oldest that CUDA 13 compiles for


def _ask_driver(*options: str) -> str:
    try:
        return subprocess.run(["nvidia-smi", *options], capture_output=True, text=True, timeout=30).stdout
    except (OSError, subprocess.TimeoutExpired):
        return ""


def cuda_extras() -> "list[str]":
    """The extras that suit this machine's NVIDIA driver and all its usable cards, the best first.

    CUDA_VISIBLE_DEVICES plays no part: jobs that see different cards share the environment.
    """
    if (version := re.search(r"CUDA (?:\w+ )?Version: *(\d+)", _ask_driver())) is None:
        return []
    driver = int(version[1])
    listed = _ask_driver("--query-gpu=compute_cap", "--format=csv,noheader")
    capabilities = [float(each) for each in re.findall(r"(?m)^\s*(\d+\.\d+)\s*$", listed)]
    usable = [each for each in capabilities or [PASCAL] if each >= PASCAL]
    if driver < 12 or not usable:
        print("A GPU needs a CUDA 12 driver and compute capability 6.0, so the CPU is used.", file=sys.stderr)
        return []
    if driver < 13 or min(usable) < TURING:
        return ["cuda12"]
    # The two builds of cupy do not get wheels for a new Python at the same time.
    return ["cuda13", "cuda12"]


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


def installed_packages() -> "set[str]":
    folders = [*HOME.glob("lib/*/site-packages"), HOME / "Lib" / "site-packages"]
    records = [record for folder in folders for record in folder.glob("*.dist-info")]
    return {record.name.partition("-")[0].replace("_", "-") for record in records}


def remove_other_cuda(extras: "list[str]") -> None:
    """Whatever another machine has installed here that would be loaded in place of these extras."""
    installed = installed_packages()
    wanted = {CUPY[extra] for extra in extras if extra in CUPY}
    builds = {name for name in installed if name.startswith("cupy")}
    unwanted = set()
    if wanted and builds - wanted:
        unwanted |= builds  # They write the same files, so all of them go.
    if "cuda12" in extras:
        unwanted |= installed & CUDA_13_LIBRARIES  # Even cupy for CUDA 12 prefers them.
    if not unwanted:
        return
    if not pip("uninstall", "--yes", *sorted(unwanted)):
        sys.exit("The packages for another version of CUDA could not be removed. pip says why, above.")
    for extra in CUPY:
        for old in HOME.glob(f"installed-{extra}-????????????"):
            old.unlink()


def install(extras: "list[str]") -> bool:
    remove_other_cuda(extras)
    stamps = [stamp("installed", extra) for extra in ["gpumis", *extras]]
    if all(each.exists() for each in stamps):
        return True
    listed = f"[{','.join(extras)}]" if extras else ""
    print(f"Installing gpumis{listed} into {HOME}", file=sys.stderr)
    # The newest numba has no wheels for Intel Macs. An older wheel is better than a build that fails.
    if not pip("install", "--editable", f"{ROOT}{listed}", "--prefer-binary"):
        return False
    for each in stamps:
        each.touch()
    return True


def install_with(cuda: str, extras: "list[str]") -> bool:
    if stamp("failed", cuda).exists():
        return False
    if cuda == "cuda12":  # The extra [test] would bring cupy for CUDA 13.
        extras = ["test-tools" if extra == "test" else extra for extra in extras]
    return install([*extras, cuda])


def set_up(extras: "list[str]") -> None:
    failed = []
    for cuda in cuda_extras():
        if install_with(cuda, extras):
            break
        failed.append(cuda)
    else:
        if not install(extras):
            sys.exit("The installation failed. pip says why, above.")
        if failed:
            print(
                f"The extra [{failed[0]}] could not be installed, so the CPU is used. "
                f"To try again, delete {HOME / 'failed-*'}.",
                file=sys.stderr,
            )
    # Only now is it clear that the fault lay with these extras, and not with the network.
    for cuda in failed:
        stamp("failed", cuda).touch()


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

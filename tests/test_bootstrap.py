"""The environment and the choice of cupy, with stand-ins for Python, nvidia-smi and pip."""

import re
import tomllib

import pytest
from support import ROOT, contents

from scripts import bootstrap


@pytest.fixture
def home(tmp_path, monkeypatch):
    """Where the environment belongs. No real Python is in reach of it."""
    home = tmp_path / "environment"
    monkeypatch.setattr(bootstrap, "HOME", home)
    monkeypatch.setattr(bootstrap, "PYTHON", home / "bin" / "python")
    return home


def made_by_another_python(home, script="exit 0"):
    """As `python -m venv` leaves it, with a link to that Python, which is returned."""
    other = home.parent / "other-python"
    other.write_text(f"#!/bin/sh\n{script}\n")
    other.chmod(0o755)
    (home / "bin").mkdir(parents=True)
    (home / "bin" / "python").symlink_to(other)
    (home / "pyvenv.cfg").write_text(f"home = {other.parent}\n")
    return other


def test_an_environment_that_is_there_is_used(home, monkeypatch):
    made_by_another_python(home)
    before = contents(home.parent)
    started = []
    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr(bootstrap.os, "execv", lambda _, command: started.append(command))
    bootstrap.main(["gpumis", "doctor"])
    assert started == [[str(home / "bin" / "python"), "-m", "gpumis", "doctor"]]
    assert contents(home.parent).items() > before.items()


@pytest.mark.parametrize("fault", ["not a virtual environment", "lost its Python", "no pip"])
def test_a_folder_that_cannot_be_used_is_left_alone(fault, home):
    other = made_by_another_python(home, "exit 1")
    if fault == "not a virtual environment":
        (home / "pyvenv.cfg").unlink()
    if fault == "lost its Python":
        other.unlink()
    before = contents(home.parent)
    with pytest.raises(SystemExit, match=fault):
        bootstrap.main(["gpumis"])
    assert contents(home.parent) == before


def test_an_environment_without_pip_gets_it(home):
    made_by_another_python(home, f'[ "$2" = ensurepip ] && : > "{home}/pip"')
    bootstrap.make_environment()
    assert (home / "pip").exists()


@pytest.mark.parametrize("is_there", [False, True])
def test_an_environment_is_made_where_there_is_nothing(is_there, home, monkeypatch):
    if is_there:
        home.mkdir()
    made = []
    monkeypatch.setattr(bootstrap.venv, "create", lambda folder, **_: made.append(folder))
    bootstrap.make_environment()
    assert made == [home]


CUDA_12 = {"cupy-cuda12x", "nvidia-cuda-nvrtc-cu12", "nvidia-cuda-runtime-cu12"}
CUDA_13 = {"cupy-cuda13x", "nvidia-cuda-nvrtc", "nvidia-cuda-runtime"}
BROUGHT_BY = {"cuda12": CUDA_12, "cuda13": CUDA_13, "test": CUDA_13}


@pytest.fixture
def machine(home, monkeypatch):
    """Give the machine a driver and cards. Return the packages for CUDA after a set-up."""
    packages = home / "lib" / "python3" / "site-packages"
    packages.mkdir(parents=True)
    monkeypatch.setenv("PATH", str(home))

    def record(name):
        return packages / f"{name.replace('-', '_')}-14.dist-info"

    def set_up(driver, cards, extras=(), lacking=()):
        def pip(action, _, *names):
            set_up.calls += 1
            if action == "uninstall":
                for name in names:
                    record(name).rmdir()
                return True
            asked = re.split(r"[][,]", names[0])
            wanted = {name for extra in asked for name in BROUGHT_BY.get(extra, ())}
            if "test" in asked and "cuda13" not in asked:
                wanted -= set(lacking)  # as its marker in pyproject.toml does
            if wanted & set(lacking) or "network" in lacking:
                return False
            for name in wanted:
                record(name).mkdir(exist_ok=True)
            return True

        answers = f'if [ -z "$1" ]; then echo "CUDA Version: {driver}"; else printf "{cards}"; fi'
        (home / "nvidia-smi").write_text(f"#!/bin/sh\n{answers}\n")
        (home / "nvidia-smi").chmod(0o755)
        monkeypatch.setattr(bootstrap, "pip", pip)
        set_up.calls = 0
        bootstrap.set_up(list(extras))
        return {name for name in CUDA_12 | CUDA_13 if record(name).exists()}

    return set_up


def test_the_stand_in_for_pip_has_the_packages_of_the_extras():
    in_both = {"cuda-pathfinder"}  # so it is never in the way
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    for extra in ("cuda12", "cuda13"):
        assert {re.match(r"[\w-]+", entry)[0] for entry in extras[extra]} == BROUGHT_BY[extra] | in_both


@pytest.mark.parametrize(
    ("driver", "cards", "packages"),
    [
        ("13.0", "8.6", CUDA_13),
        ("13.0", "7.0", CUDA_12),
        ("13.0", r"9.0\n6.1", CUDA_12),
        ("13.0", "no such field", CUDA_12),
        ("12.4", "9.0", CUDA_12),
        ("12.4", "5.2", set()),
        ("11.8", "8.0", set()),
        ("", "", set()),
    ],
)
def test_a_build_for_the_card_and_the_driver(driver, cards, packages, machine):
    assert machine(driver, cards) == packages


@pytest.mark.parametrize("visible", ["1", "0", "1,0", "GPU-8932f937-d72c-4106-c12f-20bd9faed9f6"])
@pytest.mark.parametrize(("good", "packages"), [("8.0", CUDA_13), ("7.0", CUDA_12)])
def test_a_card_that_is_too_old_does_not_hide_a_good_one(visible, good, packages, machine, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    assert machine("13.0", rf"5.0\n{good}") == packages


@pytest.mark.parametrize("extras", [[], ["test"]])
def test_one_build_in_a_home_that_machines_share(extras, machine):
    for _ in range(2):
        assert machine("13.0", "8.0", extras) & {*CUDA_13, "cupy-cuda12x"} == CUDA_13
        assert machine("13.0", "7.0", extras) == CUDA_12
    assert "cupy-cuda12x" not in machine("", "", ["test"])


def test_the_compiler_of_cuda_13_goes_even_if_it_came_without_cupy(machine):
    assert machine("", "", ["test"], lacking=["cupy-cuda13x"]) == CUDA_13 - {"cupy-cuda13x"}
    assert machine("13.0", "7.0") == CUDA_12


@pytest.mark.parametrize("extras", [[], ["test"]])
def test_cuda_12_serves_a_python_that_has_no_cupy_for_13(extras, machine, capsys):
    for _ in range(2):
        assert machine("13.0", "8.6", extras, lacking=["cupy-cuda13x"]) == CUDA_12
    assert machine.calls == 0
    assert "CPU" not in capsys.readouterr().err


def test_a_failed_gpu_extra_leaves_the_cpu(machine, capsys):
    for _ in range(2):
        assert machine("13.0", "8.6", lacking=["cupy-cuda12x", "cupy-cuda13x"]) == set()
        assert "the CPU is used" in capsys.readouterr().err
    assert machine.calls == 0


def test_a_failure_of_everything_is_not_held_against_the_gpu(machine):
    with pytest.raises(SystemExit, match="installation failed"):
        machine("13.0", "8.6", lacking=["network"])
    assert machine("13.0", "8.6") == CUDA_13

"""The environment and the choice of cupy, with stand-ins for Python, nvidia-smi and pip."""

import re

import pytest
from support import contents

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


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Give the machine a driver and cards. Return the builds of cupy after a set-up."""
    packages = tmp_path / "lib" / "python3" / "site-packages"
    packages.mkdir(parents=True)
    monkeypatch.setattr(bootstrap, "HOME", tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path))

    def set_up(driver, cards, extras=(), available=True):
        def pip(action, _, *names):
            wanted = {
                build for extra, build in bootstrap.CUPY.items() if extra in re.split(r"[][,]", names[0])
            }
            for name in names if action == "uninstall" else ():
                (packages / f"{name.replace('-', '_')}-14.dist-info").rmdir()
            for name in wanted if available and action == "install" else ():
                (packages / f"{name.replace('-', '_')}-14.dist-info").mkdir(exist_ok=True)
            return available or not wanted

        answers = f'if [ -z "$1" ]; then echo "CUDA Version: {driver}"; else printf "{cards}"; fi'
        (tmp_path / "nvidia-smi").write_text(f"#!/bin/sh\n{answers}\n")
        (tmp_path / "nvidia-smi").chmod(0o755)
        monkeypatch.setattr(bootstrap, "pip", pip)
        bootstrap.set_up(list(extras))
        return [path.name.partition("-")[0] for path in packages.iterdir()]

    return set_up


@pytest.mark.parametrize(
    ("driver", "cards", "build"),
    [
        ("13.0", "8.6", ["cupy_cuda13x"]),
        ("13.0", "7.0", ["cupy_cuda12x"]),
        ("13.0", r"9.0\n6.1", ["cupy_cuda12x"]),
        ("13.0", "no such field", ["cupy_cuda12x"]),
        ("12.4", "9.0", ["cupy_cuda12x"]),
        ("12.4", "5.2", []),
        ("11.8", "8.0", []),
        ("", "", []),
    ],
)
def test_a_build_for_the_card_and_the_driver(driver, cards, build, machine):
    assert machine(driver, cards) == build


def test_one_build_in_a_home_that_machines_share(machine):
    for _ in range(2):
        assert machine("", "", ["test"]) == ["cupy_cuda13x"]
        assert machine("13.0", "7.0", ["test"]) == ["cupy_cuda12x"]


def test_a_failed_gpu_extra_leaves_the_cpu(machine, capsys):
    assert machine("13.0", "8.6", available=False) == []
    assert "the CPU is used" in capsys.readouterr().err

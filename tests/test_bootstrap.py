"""The choice of cupy, with a stand-in for nvidia-smi and for pip."""

import re

import pytest

from scripts import bootstrap


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Give the machine a driver and cards. Return the builds of cupy after a set-up."""
    packages = tmp_path / "lib" / "python3" / "site-packages"
    packages.mkdir(parents=True)
    monkeypatch.setattr(bootstrap, "HOME", tmp_path)
    monkeypatch.setattr(bootstrap.venv, "create", lambda *_, **__: None)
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

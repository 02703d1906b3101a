"""The benchmark of the GPU, at a size that the emulator can run."""

import re
import sys

from benchmarks.gpu import cases
from benchmarks.gpu.cases import Scope, Shape


def _shrunk(run):
    line = re.sub(r" (-L|--replicas|--t-max|--precision) \S+", "", run.line)
    return run._replace(line=f"{line} --replicas 2 --t-max 20" + ("" if "GENES" in line else " -L 24"))


def tiny_scope(commands=cases.COMMANDS, gpumis=(sys.executable, "-m", "gpumis")):
    """It has all the time that it needs, so that a busy machine leaves out nothing."""
    return Scope(
        seconds=1e5,
        kernels=[kernel._replace(shapes={Shape(24, 2): 1.0}) for kernel in cases.KERNELS],
        commands=[_shrunk(run) for run in commands],
        runs=[_shrunk(run) for run in cases.RUNS],
        genes=2,
        window=0.005,
        gpumis=gpumis,
        compiles_first=False,
    )

"""The floor of the variates and the textbook kernel, on a device."""

import math
import timeit
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from gpumis.backends.cuda.device import Device, Program
from gpumis.backends.cuda.geometry import WARP
from gpumis.engines import ENGINES

_FILE = Path(__file__).with_suffix(".cu")
_LEFT, _RIGHT = 3, 4  # the states of the reservoirs
_FULL_BLOCK = 256
_BLOCKS_ON_A_MULTIPROCESSOR = 16


class _Yardstick(Program):
    def text(self) -> str:
        return super().text() + _FILE.read_text()


def _program(name: str) -> Program:
    """An engine with no files of its own brings just the common source."""
    engine = ENGINES["passage"]
    bare = replace(engine.on_cuda, files=(), layouts=engine.on_cuda.layouts[:1])
    return _Yardstick(replace(engine, name=name, on_cuda=bare))


_VARIATES = _program("variates")
_TEXTBOOK = _program("textbook")


def _turns_per_second(launch: Callable[[int], None], window: float) -> tuple[int, float]:
    """Lengthen a launch until it fills a quarter of the window. Return its turns and their speed."""
    turns = 1
    while True:
        # The faster of two, since the driver may be loading the code, or the host be called away.
        seconds = min(timeit.repeat(partial(launch, turns), number=1, repeat=2))
        if seconds > window / 4:
            return turns, turns / seconds
        turns *= 4


def floor(device: Device, with_logarithm: bool, window: float) -> float:
    """Words a second, on a full card."""
    blocks = _BLOCKS_ON_A_MULTIPROCESSOR * device.multiprocessors
    sums = device.upload(np.zeros(blocks * _FULL_BLOCK, dtype=np.int64))
    wanted = device.upload(np.array([with_logarithm, 1, 2], dtype=np.int64))  # and a key
    device.load(_VARIATES)

    def launch(turns: int) -> None:
        device.launch(_VARIATES, blocks, _FULL_BLOCK, 0, (sums, wanted, np.int64(turns)))
        device.download(wanted)

    _, speed = _turns_per_second(launch, window)
    return 4 * len(sums) * speed


def _rates(chain: dict[str, float]) -> np.ndarray:
    """Of a hop to the right, by the states of its two sites. A reservoir has the stationary weights."""
    rates = np.zeros((5, 5))
    rates[1, 0], rates[2, 1], rates[1, 1] = chain["p10"], chain["p21"], chain["p11"]
    rates[2, 0] = chain["p10"] + chain["p21"]
    for reservoir, rho in ((_LEFT, chain["rho0"]), (_RIGHT, chain["rhoL"])):
        spread = rho * (2 - rho)
        single = spread / (1 + math.sqrt(1 - (1 - 4 * rates[1, 1] / rates[2, 0]) * spread))
        double = (rho - single) / 2
        weights = np.array([1 - single - double, single, double])
        rates[reservoir, :3] = weights @ rates[:3, :3]
        rates[:3, reservoir] = rates[:3, :3] @ weights
    return rates


class Textbook:
    """Replicas of a chain of baseline.c, from these lattices of L - 1 sites."""

    def __init__(self, device: Device, chain: dict[str, float], lattices: np.ndarray) -> None:
        self._device = device
        self.replicas = len(lattices)
        forth = _rates(chain)
        either = forth + chain["q"] * forth.T
        self.attempt_rate = float(either.max())  # of each bond
        thresholds = np.stack([forth, either], axis=-1) / self.attempt_rate * 2**32
        sites = np.pad(lattices.astype(np.uint8), ((0, 0), (1, 1)), constant_values=((0, 0), (_LEFT, _RIGHT)))
        words = np.pad(sites.ravel(), (0, -sites.size % 8)).view(np.int64)
        head = np.array([sites.shape[1] - 1, self.replicas, *thresholds.round().ravel()], dtype=np.int64)
        counters = np.zeros((self.replicas, 2), dtype=np.int64)
        counters[:, 0] = np.random.default_rng(1).integers(1, 2**63, self.replicas)
        self._memory = device.upload(np.concatenate([head, words]))
        self._counters = device.upload(counters)
        device.load(_TEXTBOOK)

    def advance(self, attempts: int) -> None:
        arguments = self._memory, self._counters, np.int64(attempts)
        self._device.launch(_TEXTBOOK, math.ceil(self.replicas / WARP), WARP, 0, arguments)
        self._device.download(self._counters[:1])

    def hops(self) -> np.ndarray:
        """The net hops of each replica so far."""
        return self._device.download(self._counters)[:, 1]

    def speeds(self, window: float) -> tuple[float, float]:
        """Site-time and net hops a second."""
        attempts, speed = _turns_per_second(self.advance, window)
        before = self.hops().sum()
        self.advance(attempts)
        hops_per_attempt = float(self.hops().sum() - before) / attempts
        return self.replicas * speed / self.attempt_rate, hops_per_attempt * speed

"""How large and how long the runs of a reproduction are."""

from dataclasses import dataclass
from typing import Any, TypeVar

from gpumis.ensembles import STEADY
from gpumis.experiments.experiment import Experiment

Value = TypeVar("Value")


@dataclass(frozen=True)
class Scale:
    name: str
    fraction: float  # of the length of each time average
    seed: int

    def pick(self, quick: Value, paper: Value) -> Value:
        return quick if self.name == "quick" else paper

    def setup(self, **options: Any) -> Any:
        return {"seed": self.seed, **options}

    def average(self, quick: float, paper: float, **options: Any) -> Experiment:
        """The paper discards t < 10^6. Shorter runs discard less, but no less than a fifth of that."""
        t_max = float(f"{self.fraction * self.pick(quick, paper):.3g}")
        burn_in = self.pick(t_max / 20, min(1e6 * max(self.fraction, 0.2), t_max / 2))
        return STEADY.design(**self.setup(**options), t_max=t_max, burn_in=burn_in, blocks=16)

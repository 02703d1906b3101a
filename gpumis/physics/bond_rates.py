"""Numbers that multiply every rate across a bond, one for each bond."""

from __future__ import annotations

import base64
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpumis.common import limits
from gpumis.common.errors import InputError
from gpumis.common.messages import message
from gpumis.tables import read_rates


@dataclass(frozen=True)
class BondRates:
    """As they were given. The size of a chain decides which bonds they belong to."""

    packed: bytes = field(repr=False)  # little-endian doubles

    @classmethod
    def read(cls, source: Any, column: Any = None) -> BondRates | None:
        if source is None:
            if column is not None:
                raise InputError("`bond_column` chooses among the columns of `bond_rates`, which is missing.")
            return None
        values = read_rates(source, column)
        if (
            not values.any()
            or not limits.MIN_RATE <= values[values > 0].min() <= values.max() <= limits.MAX_RATE
        ):
            raise InputError(
                "`bond_rates` must not all be 0, and the others must lie between {:g} and {:g}.",
                limits.MIN_RATE,
                limits.MAX_RATE,
            )
        return cls(values.astype("<f8").tobytes())

    def __len__(self) -> int:
        return len(self.packed) // 8

    def factors(self, L: int, ring: bool) -> np.ndarray:
        missing = L - len(self)
        if missing not in ((0,) if ring else (0, 1, 2)):
            needed = (
                f"a ring of {L} needs {L}"
                if ring
                else (
                    message(
                        "`L` = {} needs {} (all bonds), {} (all but the entry) or {} (all but both ends)",
                        L,
                        L,
                        L - 1,
                        L - 2,
                    )
                )
            )
            raise InputError("`bond_rates` has {} numbers, and {}.", len(self), needed)
        return np.pad(np.frombuffer(self.packed, "<f8"), (min(missing, 1), missing // 2), constant_values=1)

    def reading(self, L: int, ring: bool) -> str:
        first = int(ring or len(self) < L)
        rest = ("all of them", "the entry is left out", "both ends are left out")[L - len(self)]
        return f"{len(self)} numbers for bonds {first} to {first + len(self) - 1} ({rest})"

    def to_text(self) -> str:
        return base64.b64encode(self.packed).decode()

    @classmethod
    def from_text(cls, text: str) -> BondRates:
        return cls(base64.b64decode(text))

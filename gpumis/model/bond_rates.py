"""Numbers that multiply every rate across a bond, one for each bond."""

from __future__ import annotations

import base64
import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from weakref import WeakValueDictionary

import numpy as np

from gpumis.common.errors import InputError

_IN_USE: WeakValueDictionary[str, BondRates] = WeakValueDictionary()


@dataclass(frozen=True)
class BondRates:
    """As they were given. The size of a chain decides which bonds they belong to."""

    packed: bytes = field(repr=False)  # little-endian doubles

    @classmethod
    def of(cls, values: np.ndarray) -> BondRates:
        """Equal numbers give the same object, so that thousands of profiles are in memory only once."""
        made = cls(values.astype("<f8").tobytes())
        return _IN_USE.setdefault(made.fingerprint, made)

    @classmethod
    def unpadded(cls, values: np.ndarray) -> BondRates | None:
        """From a row of the coordinate `bond_rate`."""
        numbers = values[~np.isnan(values)]
        return cls.of(numbers) if len(numbers) else None

    @cached_property
    def fingerprint(self) -> str:
        return hashlib.sha256(self.packed).hexdigest()[:24]

    @property
    def values(self) -> np.ndarray:
        return np.frombuffer(self.packed, "<f8")

    def __len__(self) -> int:
        return len(self.packed) // 8

    def factors(self, L: int, ring: bool) -> np.ndarray:
        missing = L - len(self)
        if ring and missing:
            raise InputError("`bond_rates` has {} numbers, and a ring of {} needs {}.", len(self), L, L)
        if missing not in (0, 1, 2):
            refusal = (
                "`bond_rates` has {} numbers, and `L` = {} needs {} (all bonds), {} (all but the entry) "
                "or {} (all but both ends)."
            )
            raise InputError(refusal, len(self), L, L, L - 1, L - 2)
        at_entry = [1.0] if missing >= 1 else []
        at_exit = [1.0] if missing == 2 else []
        return np.concatenate([at_entry, self.values, at_exit])

    def reading(self, L: int, ring: bool) -> str:
        first = int(ring or len(self) < L)
        rest = ("all of them", "the entry is left out", "both ends are left out")[L - len(self)]
        return f"{len(self)} numbers for bonds {first} to {first + len(self) - 1} ({rest})"

    def to_text(self) -> str:
        return base64.b64encode(self.packed).decode()

    @classmethod
    def from_text(cls, text: str) -> BondRates:
        return cls(base64.b64decode(text))

"""Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011) on NumPy arrays."""

import hashlib
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpumis.random import streams

Key = tuple[int, int]
_LOW = 0xFFFFFFFF


def make_key(identity: Any) -> Key:
    """Hash anything that JSON can spell, a seed of any length among it, to a key."""
    digest = hashlib.blake2b(json.dumps(identity, sort_keys=True).encode(), digest_size=8).digest()
    return int.from_bytes(digest[:4], "little"), int.from_bytes(digest[4:], "little")


def philox(counter: Sequence[ArrayLike], key: Key) -> np.ndarray:
    """The four words of each counter, along a new first axis, as uint32."""
    unsigned: list[np.ndarray] = [np.asarray(word).astype(np.uint32) for word in counter]
    c0, c1, c2, c3 = unsigned
    key0, key1 = map(int, key)
    for _ in range(streams.PHILOX_ROUNDS):
        product0 = np.multiply(c0, streams.PHILOX_M0, dtype=np.uint64)
        product1 = np.multiply(c2, streams.PHILOX_M1, dtype=np.uint64)
        c0 = (product1 >> 32).astype(np.uint32) ^ c1 ^ key0
        c2 = (product0 >> 32).astype(np.uint32) ^ c3 ^ key1
        c1 = product1.astype(np.uint32)
        c3 = product0.astype(np.uint32)
        key0 = (key0 + streams.PHILOX_W0) & _LOW
        key1 = (key1 + streams.PHILOX_W1) & _LOW
    return np.stack([c0, c1, c2, c3])


def words(key: Key, purpose: int, replica: ArrayLike, index: ArrayLike, trial: ArrayLike = 0) -> np.ndarray:
    return philox((index, trial, purpose << streams.PURPOSE_SHIFT, replica), key)


def uniforms(key: Key, purpose: int, replica: ArrayLike, index: ArrayLike, trial: int = 0) -> np.ndarray:
    """Two variates for each counter, strictly between 0 and 1, with 52 random bits each."""
    block = words(key, purpose, replica, index, trial).astype(np.uint64)
    return ((block[0::2] << 20 | block[1::2] >> 12) + 0.5) * 2.0**-52

"""`passage` for long particles: a row holds the times at which one particle crosses each bond."""

import itertools
import math

from numpy import float32

from references.cavity import PURPOSE, TICKS
from references.numbers import log2_uniform, philox


def rows(chain, key, replica, start):
    """Yield row after row, from the rightmost particle on. `start` has the sites 0 to L."""
    L, unit = chain.L, chain.fastest_rate * TICKS * math.log(2)
    rates = [chain.boundary.alpha[0], *[chain.model.p[1, 0]] * (L - 2), chain.boundary.beta[1]]
    on_the_chain = [site for site in reversed(range(1, L)) if start[site]]
    before = [0] * L
    for number in itertools.count():
        first_bond = on_the_chain[number] if number < len(on_the_chain) else 0
        row, time = [0] * L, 0
        for bond in range(first_bond, L):
            word = philox(key, PURPOSE, replica, number * 2**32 + bond // 4)[bond % 4]
            wait = max(-log2_uniform(word), float32(2**-19)) * float32(unit / rates[bond])
            has_room = before[min(bond + chain.footprint, L - 1)]
            row[bond] = time = max(time, has_room) + round(float(wait))
        yield (before := row)

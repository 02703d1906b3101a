"""`passage` in the extreme case: the times at which one pair of a 2 and a 0 after another crosses each bond.

A *row* has one time for each bond, in ticks. Its 2 crosses the bonds up to its peak, and its 0 the others.
"""

import math

from numpy import float32

from references.numbers import fma, log2_uniform, philox

PURPOSE = 2
TICKS = 2**22  # in the mean wait at the fastest rate


def rows(chain, key, replica, start):
    """Yield row after row. `start` has the sites 0 to L, and all the rates are above 0."""
    L, p, alpha, beta = chain.L, chain.model.p, chain.boundary.alpha, chain.boundary.beta
    rates = {  # at each bond, of the 2 that steps right and of the 0 that steps left
        +1: [alpha[1], *[p[2, 1]] * (L - 2), beta[2] - beta[1]],
        -1: [alpha[0] - alpha[1], *[p[1, 0]] * (L - 2), beta[1]],
    }
    fastest = max(rates[+1] + rates[-1])
    twos = [site for site in reversed(range(L)) if start[site] == 2]
    zeros = [site for site in range(L) if start[site] == 0]
    extra = 4 * math.ceil(L / 4)  # the words after those of the bonds

    def crosses(step, bond, arrives, word):
        """A walker waits for the one before it to leave the site ahead, and then for an exponential time."""
        ahead = before[bond + step] if 0 <= bond + step < L else 0
        log = log2_uniform(philox(key, PURPOSE, replica, number * 2**32 + word // 4)[word % 4])
        mantissa, exponent = math.frexp(fastest / rates[step][bond])
        scale = float32(-math.log(2) * mantissa * 2 * TICKS)
        return max(arrives, ahead) + int(fma(log, scale, 1)) * 2 ** (exponent - 1)

    before, peak, number = [0] * L, L // 2, 0
    while True:
        # The walkers of the starting lattice go first, from the middle outward. Later ones enter at the ends.
        first = twos[number] if number < len(twos) else 0
        last = zeros[number] - 1 if number < len(zeros) else L - 1
        row, pivot = [0] * L, min(max(peak, first), last)

        # Each walks as if the other did not exist, up to the last peak.
        two, zero = before[0], before[L - 1]
        for bond in range(first, pivot):
            row[bond] = two = crosses(+1, bond, two, bond if bond > 0 else extra)
        for bond in range(last, pivot, -1):
            row[bond] = zero = crosses(-1, bond, zero, bond if bond < L - 1 else extra + 1)
        two, zero = crosses(+1, pivot, two, extra + 2), crosses(-1, pivot, zero, extra + 3)

        # Whichever crosses that bond first walks on, until it finds a bond that the other crossed sooner.
        step, end = (+1, last) if two < zero else (-1, first)
        peak, word, row[pivot] = pivot, extra + 4, min(two, zero)
        while peak != end:
            onward = crosses(step, peak + step, row[peak], word)
            if onward >= row[peak + step]:
                peak += step if row[peak + step] > row[peak] else 0
                break
            peak, word = peak + step, word + 1
            row[peak] = onward

        yield row
        before, number = row, number + 1

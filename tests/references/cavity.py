"""`passage` at any four rates: the times at which each bond makes its first crossing, its second, and so on.

Times are whole ticks. Waits are float32, and count from the moment at which a bond is ready.
"""

import itertools
import math

from numpy import float32

from references.numbers import fma, log2_uniform, philox

PURPOSE = 8
TICKS = 2**20  # in the mean wait at the fastest rate


def rows(chain, key, replica, start):
    """Yield row after row. `start` has the sites 0 to L, and all the rates are above 0."""
    L, p, alpha, beta = chain.L, chain.model.p, chain.boundary.alpha, chain.boundary.beta
    # Each bond's rates when its sites hold 11, 21, 10 and 20. The variates are logarithms to base 2.
    rates = (
        [alpha[1], alpha[1], alpha[0], alpha[0]],
        [p[1, 1], p[2, 1], p[1, 0], p[2, 0]],
        [beta[1], beta[2]] * 2,
    )
    unit = chain.fastest_rate * TICKS * math.log(2)
    rates = [[rate / unit for rate in own] for own in (rates[0], *[rates[1]] * (L - 2), rates[2])]

    # A site holds 1, plus the rows that its left bond has crossed and its right bond has not.
    heights = list(itertools.accumulate((1 - tau for tau in start[1:L]), initial=0))
    crossed_at_first = [height - min(heights) for height in heights]

    def wait(bond, two=math.inf, zero=math.inf):
        """Until the integral of its rate reaches its variate, if a 2 and a 0 arrive after these delays."""
        one_arrived = rates[bond][1 if two < zero else 2]
        stages = zip(
            [rates[bond][0], one_arrived, rates[bond][3]], [*sorted([two, zero]), math.inf], strict=True
        )
        left, since = variates[bond], float32(0)
        for rate, until in stages:
            rest = fma(float32(rate), since - until, left)
            if rest <= 0:
                return fma(left, float32(1 / rate), since)
            left, since = rest, until

    before = [0] * L
    for number in itertools.count():
        words = [philox(key, PURPOSE, replica, number * 2**32 + bond // 4)[bond % 4] for bond in range(L)]
        variates = [max(-log2_uniform(word), float32(2**-19)) for word in words]
        variates = [0 if number < crossed_at_first[bond] else variates[bond] for bond in range(L)]
        ready = [max(before[max(bond - 1, 0) : bond + 2]) for bond in range(L)]

        # When each bond's left neighbour would cross if the bond itself never did, and the mirror image.
        twos, zeros = [float32(0)] * L, [float32(0)] * L
        for x in range(1, L):
            twos[x] = max(wait(x - 1, two=twos[x - 1]) + float32(ready[x - 1] - ready[x]), float32(0))
        for x in reversed(range(L - 1)):
            zeros[x] = max(wait(x + 1, zero=zeros[x + 1]) + float32(ready[x + 1] - ready[x]), float32(0))

        before = [ready[x] + round(float(wait(x, twos[x], zeros[x]))) for x in range(L)]
        yield before

"""`sequential`: attempts at random bonds, on a uniform chain of up to 1024 sites.

`tau` has the sites 0 to L, where the first and the last are reservoirs, or else the L sites of a ring.
Time does not appear: the host turns it into a Poisson number of attempts.
"""

from references.numbers import philox

PURPOSE = 3


def run(chain, key, replica, tau, attempts):
    """Make the attempts in `tau`."""
    rightward, leftward = chain.hop_rates  # [m, n], where k + 1 stands for a reservoir
    reservoir = chain.model.k + 1
    attempt_rate = (rightward + leftward).max()  # enough for the busiest pair of occupations

    for attempt in range(attempts):
        # One word picks the bond, and what is left of it is a uniform fraction of 31 bits.
        word = philox(key, PURPOSE, replica, attempt // 4)[attempt % 4]
        left, rest = divmod(word * chain.L, 2**32)
        right, fraction = (left + 1) % len(tau), rest // 2
        m, n = tau[left], tau[right]

        if fraction < round(rightward[m, n] / attempt_rate * 2**31):
            step = 1
        elif fraction < round((rightward[m, n] + leftward[m, n]) / attempt_rate * 2**31):
            step = -1
        else:
            continue
        if m != reservoir:
            tau[left] -= step
        if n != reservoir:
            tau[right] += step

"""`bundle`: 512 copies of a uniform chain, which share their attempts and toss their own coins.

Each copy is a list `tau`, as in the reference for `sequential`.
"""

from references.numbers import philox

PURPOSE = 7
COINS = 2**10


def run(chain, key, replica, copies, attempts):
    """Make the attempts in each of the `copies`."""
    rightward, leftward = chain.hop_rates
    reservoir, fastest = chain.model.k + 1, chain.hop_rates.max()

    for attempt in range(attempts):
        # Of two words, the lowest ten bits toss the coins. The others give the bond and a fraction.
        words = philox(key, PURPOSE, replica, attempt // 2)
        high, low = words[:2] if attempt % 2 == 0 else words[2:]
        toss = low % COINS
        left, rest = divmod((high * 2**32 + low - toss) * chain.L, 2**64)
        fraction = rest // 2**33

        for number, tau in enumerate(copies):
            right = (left + 1) % len(tau)
            m, n = tau[left], tau[right]
            # Every copy's coin is fair, and those of any two copies are independent.
            goes_right = ((512 + number) & toss).bit_count() % 2 == 1
            rate, step = (rightward[m, n], 1) if goes_right else (leftward[m, n], -1)
            if fraction < round(rate / fastest * 2**31):
                if m != reservoir:
                    tau[left] -= step
                if n != reservoir:
                    tau[right] += step

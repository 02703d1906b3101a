"""Print the coefficients of `LOG2_SERIES` in gpumis/random/streams.py.

They give log2(1 + m) / m for 1 + m between sqrt(1/2) and sqrt(2). The fit is least squares on
Chebyshev nodes, constrained so that the error averages to zero over uniform variates.
"""

import numpy as np

TERMS = 7


def main() -> None:
    low, high = np.sqrt(0.5) - 1, np.sqrt(2) - 1
    nodes = (low + high) / 2 + (high - low) / 2 * np.cos(np.linspace(0, np.pi, 2001))
    powers = np.arange(1, TERMS + 1)
    # A uniform variate is spread evenly over m, except that the top octave has no part above 1.
    grid = low + (high - low) * (np.arange(10**6) + 0.5) / 10**6
    weight = np.where(grid < 0, 2.0, 1.0)
    emphasis = 1e5 / weight.sum()
    design = np.vstack([nodes[:, None] ** powers, emphasis * weight @ grid[:, None] ** powers])
    wanted = np.append(np.log2(1 + nodes), emphasis * weight @ np.log2(1 + grid))
    series = np.linalg.lstsq(design, wanted)[0].astype(np.float32)
    print("LOG2_SERIES =", tuple(float(str(term)) for term in series))
    print("largest error:", np.abs(grid[:, None] ** powers @ series - np.log2(1 + grid)).max())


if __name__ == "__main__":
    main()

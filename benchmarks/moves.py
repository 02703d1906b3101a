"""Attachment and zero range against textbook C loops, and second-class particles against the ASEP."""

import json
import subprocess
from functools import partial

import gpumis
from benchmarks.timing import best_of, program, throughput

L = 1001
TIME = 2e5
SECOND_CLASS = {"10:01": 1, "20:02": 1, "12:21": 1}

_steady = partial(throughput, gpumis.steady, L=L, t_max=TIME, replicas=4, engine="sequential")


def _textbook(name: str, *numbers: float) -> float:
    arguments = [str(each) for each in (program(name), *numbers)]
    return json.loads(subprocess.run(arguments, capture_output=True, check=True).stdout)[
        "site_time_per_second"
    ]


def compare() -> dict[str, dict[str, float]]:
    """Site-time per second on one core."""
    results = {}
    for rate in (3e-4, 1e-4):  # the second needs two random words for each attempt
        ours = partial(_steady, k=1, alpha=0.2, beta=0.25, attach=rate, detach=rate)
        speed, baseline = best_of(ours, partial(_textbook, "langmuir", L, TIME, 0.2, 0.25, rate, rate))
        results[f"attachment at {rate:g}"] = {"gpumis": speed, "C": baseline, "ratio": speed / baseline}
    speed, asep = best_of(
        partial(_steady, rules=SECOND_CLASS, ring="0.3:0.2"), partial(_steady, k=1, ring=0.5)
    )
    results["second class"] = {"gpumis": speed, "ASEP": asep, "ratio": speed / asep}
    speed, baseline = best_of(
        partial(_steady, zero_range=4, ring=2, L=1000, t_max=TIME / 4),
        partial(_textbook, "zero_range", 1000, TIME / 4, 2, 4),
    )
    results["zero range"] = {"gpumis": speed, "C": baseline, "ratio": speed / baseline}
    return results

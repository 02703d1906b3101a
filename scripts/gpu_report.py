"""A report on this machine's GPU, to paste into a bug report: is it right, and how fast is it?

python scripts/bootstrap.py scripts.gpu_report
"""

import shutil
import subprocess
import sys
from pathlib import Path

from benchmarks import commands, devices
from benchmarks.timing import trusted_gpu
from gpumis.running.diagnosis import diagnose

ROOT = Path(__file__).parents[1]


def _block(title: str, text: str) -> None:
    print(f"### {title}\n\n```\n{text.strip()}\n```\n", flush=True)


def main() -> int:
    _block("gpumis doctor", "\n".join(diagnose()[0]))
    if shutil.which("nvidia-smi"):
        query = ["nvidia-smi", "--query-gpu=name,driver_version,compute_cap,memory.total", "--format=csv"]
        _block("Driver", subprocess.run(query, capture_output=True, text=True).stdout)
    if isinstance(trusted_gpu(), str):
        print("There is no usable GPU, so nothing was compared or timed.")
        return 1
    pytest = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-n0",
        "--tb=short",
        "tests/gpu/test_through_cupy.py",
        "-k",
        "real_gpu",
    ]
    tests = subprocess.run(pytest, cwd=ROOT, capture_output=True, text=True)
    _block(f"Bit for bit against the CPU: {'FAILED' if tests.returncode else 'passed'}", tests.stdout[-4000:])
    print(
        "### Site-time per second\n\n| engine | L | replicas | C loop | One core | GPU "
        "|\n|---|---|---|---|---|---|"
    )
    for row in devices.grid():
        speeds = " | ".join(f"{row[column]:.2g}" for column in ("baseline", "cpu", "cuda"))
        print(f"| {row['engine']} | {row['L']} | {row['replicas']} | {speeds} |")
    print("\n### Whole commands, in seconds\n\n| gpumis ensemble | All cores | GPU |\n|---|---|---|")
    for line, cost in commands.headlines().items():
        print(f"| `{line}` | {cost['cpu']['seconds']:.1f} | {cost['cuda']['seconds']:.1f} |")
    return tests.returncode


if __name__ == "__main__":
    sys.exit(main())

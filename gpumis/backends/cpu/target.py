"""The processor for which the kernels are compiled."""

import os
import platform
import re
from functools import cache


@cache
def processor() -> tuple[str, str]:
    """LLVM's name for it, and its features. numba's variables can name another."""
    from llvmlite import binding

    name = os.environ.get("NUMBA_CPU_NAME")
    try:
        own = "" if name == "generic" else binding.get_host_cpu_features().flatten()
    except RuntimeError:
        own = ""
    if os.environ.get("NUMBA_ENABLE_AVX") == "0":
        own = re.sub(r"\+avx\w*", "", own)
    return name or binding.get_host_cpu_name(), os.environ.get("NUMBA_CPU_FEATURES", own)


def has_avx512() -> bool:
    return "+avx512f" in processor()[1]


def is_arm() -> bool:
    return platform.machine().lower() in ("aarch64", "arm64")

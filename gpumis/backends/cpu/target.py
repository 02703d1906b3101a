"""The processor for which the kernels are compiled."""

import os
import platform
import re
from functools import cache
from pathlib import Path


def numba_setting(name: str) -> str | None:
    """As numba takes it: from the environment, or else from .numba_config.yaml in the working folder."""
    file = Path(".numba_config.yaml")
    if f"NUMBA_{name}" in os.environ or not file.is_file():
        return os.environ.get(f"NUMBA_{name}")
    import yaml

    value = {key.upper(): value for key, value in (yaml.safe_load(file.read_text()) or {}).items()}.get(name)
    return None if value is None else str(int(value) if isinstance(value, bool) else value)


@cache
def processor() -> tuple[str, str]:
    """LLVM's name for it, and its features. numba's settings can name another."""
    from llvmlite import binding

    name = numba_setting("CPU_NAME")
    try:
        own = "" if name == "generic" else binding.get_host_cpu_features().flatten()
    except RuntimeError:
        own = ""
    if numba_setting("ENABLE_AVX") == "0":
        own = re.sub(r"\+avx\w*", "", own)
    features = numba_setting("CPU_FEATURES")
    return name or binding.get_host_cpu_name(), own if features is None else features


def has_avx512() -> bool:
    return "+avx512f" in processor()[1]


def is_arm() -> bool:
    return platform.machine().lower() in ("aarch64", "arm64")

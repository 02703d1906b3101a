"""The CUDA source, exactly as cupy gets it."""

from pathlib import Path

import numpy as np

from gpumis import layout

OPTIONS = ("--std=c++17", "--fmad=false")
# One joined text, since cupy's cache would not notice a change in an included file.
_FILES = ("block.cuh", "philox.cuh", "row.cuh", "passage.cu", "attempts.cuh", "sequential.cu")


def kernel_directory() -> Path:
    """Inside the package when it is installed, and beside it in a checkout."""
    package = Path(layout.__file__).parent
    return package / "kernels" if (package / "kernels").is_dir() else package.parent / "kernels"


def _constants() -> list[str]:
    numbers = {
        name: value for name, value in vars(layout).items() if name.isupper() and isinstance(value, int)
    }
    return [
        *(
            f"constexpr {'int' if value < 2**31 else 'long long'} {name} = {value};"
            for name, value in numbers.items()
        ),
        *(
            f"constexpr float LOG2_SERIES_{power} = {float(np.float32(term)).hex()}f;"
            for power, term in enumerate(layout.LOG2_SERIES)
        ),
    ]


def source() -> str:
    parts = [f'#line 1 "{name}"\n{(kernel_directory() / name).read_text()}' for name in _FILES]
    return "\n".join(_constants() + parts)

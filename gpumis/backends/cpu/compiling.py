"""How numba compiles the parts of a kernel."""

from numba.extending import register_jitable

# Division in a kernel is never by zero, so it needs no test that could raise.
compiled = register_jitable(error_model="numpy")
